# Build from the repository's root: docker build -f docker/Dockerfile -t optigraph-workbench .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY workbench /source/workbench
COPY ingest /source/ingest
COPY queries /source/queries
COPY solve /source/solve
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir "/source[mpich]"
# The solver's machine code stays inside the package, so no container compiles or needs to write it.
RUN /opt/venv/bin/python -m workbench.solve.solvers.ipm --all-processors

FROM python:3.12-slim
COPY --from=build /opt/venv /opt/venv
RUN useradd --uid 1000 --create-home workbench \
    && mkdir /data \
    && chown workbench /data
ENV PATH=/opt/venv/bin:$PATH OPENBLAS_NUM_THREADS=1 HOME=/tmp
USER 1000
WORKDIR /data
CMD ["workbench", "--help"]
