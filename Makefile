PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Where Python may not cache what it imports, the installer has to.
BYTECODE := $(if $(PYTHONDONTWRITEBYTECODE),--compile-bytecode)

.PHONY: help demo test lint docs format neo4j bench clean

help:
	@echo "make demo     store and solve a 1,354-bus AC optimal power flow"
	@echo "make test     run the tests"
	@echo "make lint     run ruff, mypy and import-linter"
	@echo "make docs     build the manual as a site, in build/site"
	@echo "make format   let ruff tidy the code"
	@echo "make neo4j    run a local Neo4j (needs Java 17, Maven and NEO4J_PASSWORD)"
	@echo "make bench    run the workbench beside its peers"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[pglib]"
	$(BIN)/python -m compileall -q workbench ingest queries solve
	@touch $@

$(VENV)/.develop: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(BYTECODE) --editable ".[test,lint,docs]"
	$(BIN)/python -m compileall -q workbench ingest queries solve
	@touch $@ $(VENV)/.demo

demo: $(VENV)/.demo
	$(BIN)/workbench ingest pglib:case1354_pegase
	$(BIN)/workbench solve case1354_pegase

test: $(VENV)/.develop
	$(BIN)/python -m pytest --quiet --numprocesses 3 --dist loadgroup --no-loadscope-reorder

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.develop
	$(BIN)/python tools/build_docs.py

format: $(VENV)/.develop
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

neo4j: $(VENV)/.demo
	$(BIN)/python tools/neo4j_server.py

bench: $(VENV)/.develop
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks.peers

clean:
	rm -rf $(VENV) .mypy_cache .ruff_cache .pytest_cache .import_linter_cache
