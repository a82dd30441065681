"""A user's own method in a pipeline."""

import importlib
import os
from pathlib import Path

import pytest

from tests.cli.commands import command
from tests.pipelines.sites import Site, cost
from workbench import InputError
from workbench.pipelines import load_pipeline, run_pipeline, serve_pipeline, sweep
from workbench.solve import register_method, registry

PACKAGE = '''
from dataclasses import replace
from workbench.solve import Method, Option

class Echo(Method):
    """Solves the model whole, and reports its options."""

    name = "echo"
    options = (Option("step", float, "", 1.0), Option("first", list, ""))

    def solve(self, task):
        solution = task.solver().solve(task.problem)
        return replace(solution, details={"given": dict(task.options)})
'''
SOLVE = "[solve]\nmethod = 'echo'\nstep = 2\nfirst = 'north'\n"


@pytest.fixture
def site(tmp_path):
    (tmp_path / "echo_method.py").write_text(PACKAGE)
    site = Site(tmp_path, "store", SOLVE)
    site.drop(100)
    return site


def test_an_installed_method_gets_its_own_options(site):
    (facts := site.folder / "echo_method-1.0.dist-info").mkdir()
    (facts / "METADATA").write_text("Metadata-Version: 2.1\nName: echo-method\nVersion: 1.0\n")
    (facts / "entry_points.txt").write_text("[workbench.methods]\necho = echo_method:Echo\n")
    path = os.pathsep.join(filter(None, [str(site.folder), os.environ.get("PYTHONPATH")]))
    command("pipeline", "run", site.file, env=os.environ | {"PYTHONPATH": path})
    assert (site.summary()["method"], site.published_cost()) == ("echo", cost(100))
    assert site.summary()["details"]["given"] == {"step": 2.0, "first": ["north"]}


def test_a_registered_method_runs_in_this_process_and_in_a_sweep(site, monkeypatch):
    with pytest.raises(InputError, match=r"solve\.method is 'echo'"):
        load_pipeline(site.file)
    monkeypatch.syspath_prepend(site.folder)
    monkeypatch.setattr(registry, "_METHODS", dict(registry.methods()))
    register_method(importlib.import_module("echo_method").Echo)
    assert run_pipeline(site.file).objective == pytest.approx(cost(100))
    table = sweep(site.incoming / "grid.m", "dc", method="echo", workers=1)
    assert list(table.objective) == pytest.approx([cost(100)])
    Site(site.folder, "store", SOLVE + "[schedule]\nwatch = true")
    with pytest.raises(InputError, match="Install it with an entry point"):
        serve_pipeline(site.file)
    Site(site.folder, "store", SOLVE + "stepp = 3")
    with pytest.raises(InputError, match=r"line \d+: solve.stepp: .*Did you mean step\?"):
        load_pipeline(site.file)


def test_the_admm_of_the_examples_runs_on_a_stored_partition(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "examples")
    monkeypatch.setattr(registry, "_METHODS", dict(registry.methods()))
    register_method(importlib.import_module("admm").Admm)
    solve = "[solve]\nmethod = 'admm'\nrho = 3000\nworkers = 1\ntime_limit = 60\n"
    site = Site(tmp_path, "store", solve + "[partition]\nparts = 2")
    site.drop(100)
    assert run_pipeline(site.file).objective == pytest.approx(cost(100), rel=1e-4)
    assert site.summary()["settings"].items() >= {("rho", 3000), ("method", "admm")}
    assert "partition" in site.summary()["settings"]
