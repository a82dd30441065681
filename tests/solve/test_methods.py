"""A user's own method: the registry, the interface, and the gate that it cannot loosen."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.solve.models import knapsack, one_node
from workbench import InputError, ModelError, Workbench, optimize
from workbench.solve import Method, Option, Solution, Termination, register_method, registry


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_METHODS", dict(registry.methods()))


@pytest.fixture
def admm(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "examples")
    import admm

    register_method(admm.Admm)
    return admm


@pytest.mark.parametrize("workers", [None, 2])
def test_admm_finds_the_central_values_and_duals(admm, workers):
    graph, steps = admm.build(), []
    parts = np.arange(30) // 10
    result = optimize(graph, "admm", parts=parts, rho=2, workers=workers, progress=steps.append)
    central = optimize(graph)
    assert (result.status, result.method, result.solver) == ("optimal", "admm", "ipopt")
    np.testing.assert_allclose(result.primal, central.primal, atol=1e-4)
    np.testing.assert_allclose(result.duals, central.duals, atol=1e-4)
    assert result.details["workers"] == (workers or 0)
    assert [s.figures["move"] for s in steps if s.phase == "admm"] == list(result.history["move"])


def test_admm_on_a_part_leaves_out_the_links_that_leave_it(admm):
    part = admm.build().part(np.arange(12))
    result = optimize(part, "admm", parts=np.arange(30) // 6, rho=2)
    assert result.objective == pytest.approx(optimize(part).objective, rel=1e-5)


def test_an_installed_method_runs_from_the_command_line(admm, tmp_path, pytestconfig):
    package = tmp_path / "own_methods-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: own-methods\nVersion: 1\n")
    entries = "[workbench.methods]\nadmm = admm:Admm\nbroken = no_such_module:Method\n"
    (package / "entry_points.txt").write_text(entries)
    with Workbench(tmp_path / "store") as models:
        models.save(admm.build())
    path = os.pathsep.join(map(str, [tmp_path, pytestconfig.rootpath / "examples", *sys.path]))

    def command(*words):
        words = [sys.executable, "-m", "workbench", "solve", *words]
        env = {**os.environ, "PYTHONPATH": path, "WORKBENCH_STORE": str(tmp_path / "store")}
        return subprocess.run(words, env=env, capture_output=True, text=True, check=True)

    shown = command("--help")
    assert "For admm: the penalty on disagreement" in shown.stdout
    assert "The method broken (no_such_module:Method) does not load" in shown.stderr
    run = json.loads(command("smoothing", "--method", "admm", "--rho", "2", "--json").stdout)
    assert (run["status"], run["method"]) == ("optimal", "admm")
    with Workbench(tmp_path / "store") as models:
        assert models.load_run(1).settings["rho"] == 2
    assert run["objective"] == pytest.approx(optimize(admm.build()).objective, rel=1e-5)


def claiming(change, **declared):
    """Register a method that solves, and then says `change(solution)`."""

    def solve(self, task):
        return change(task.solver().solve(task.problem))

    register_method(type("Claim", (Method,), {"name": "claim", "solve": solve, **declared}))


def bowl():
    """The optimum is 2, at (1, 1)."""
    rows = lambda x: [x.sum() == 2, 2 * x.sum() == 4]  # noqa: E731
    return one_node(lambda x: (x**2).sum(), rows, count=2, lower=-9)


POOR = {"primal": np.array([1.5, 0.5])}
NO_DUALS = {"duals": np.full(2, np.nan), "bound_duals": np.full(2, np.nan)}


@pytest.mark.parametrize(
    ("claim", "status", "reason"),
    [
        ({}, "optimal", ""),
        (POOR, "failed", "misses the optimality conditions"),
        (POOR | {"details": {"feasibility_tolerance": 9, "gap": 0}}, "failed", "optimality"),
        (POOR | {"duals": np.array([2e9, -1e9])}, "failed", "optimality conditions"),
        (POOR | {"duals": np.zeros(2), "bound_duals": np.array([3.0, 1])}, "failed", "optimality"),
        ({"primal": np.array([1, 0.9999])}, "failed", "n.c1 is violated by 0.0002"),
        (NO_DUALS, "failed", "no duals or bound prove it"),
        (NO_DUALS | {"bound": 2.0}, "optimal", ""),
        (POOR | {"bound": 2.0}, "feasible", "gap to the bound is 0.2"),
        (POOR | {"bound": 3.0}, "failed", "better than its own bound"),
        (POOR | {"termination": Termination.FEASIBLE}, "feasible", ""),
    ],
)
def test_only_evidence_makes_a_point_optimal(claim, status, reason):
    claiming(lambda solution: replace(solution, **claim))
    result = optimize(bowl(), "claim")
    assert result.status == status
    assert reason in result.message


def test_a_row_is_not_forgiven_because_the_point_is_huge():
    huge = {"primal": np.full(2, 1e15), "duals": np.zeros(1), "bound_duals": np.zeros(2)}
    claiming(lambda solution: replace(solution, **huge))
    graph = one_node(None, lambda x: [x[0] - x[1] == 3], count=2)
    assert "n.c0 is violated by 3" in optimize(graph, "claim").message


@pytest.mark.parametrize(
    "answer",
    [
        lambda solution: replace(solution, termination="optimal"),
        lambda solution: Solution(Termination.CONVERGED, *np.zeros((3, 7))),
        lambda solution: solution.primal,
    ],
)
def test_a_method_cannot_say_optimal_or_return_something_else(answer):
    claiming(answer)
    with pytest.raises(InputError, match="The method claim returned"):
        optimize(bowl(), "claim")


def test_what_a_method_does_not_declare_is_refused():
    claiming(lambda solution: solution, nonlinear=False)
    with pytest.raises(ModelError, match="linear models only"):
        optimize(bowl(), "claim")
    with pytest.raises(ModelError, match=r"item\.taken\[0\] is an integer"):
        optimize(knapsack()[0], "claim")
    with pytest.raises(InputError, match="claim does not take workers"):
        optimize(bowl(), "claim", workers=2)


@pytest.mark.parametrize(
    ("declared", "complaint"),
    [({"name": "schur"}, "already"), ({"options": (Option("store", str, ""),)}, "'store'")],
)
def test_names_that_are_taken_are_refused(declared, complaint):
    with pytest.raises(InputError, match=complaint):
        claiming(lambda solution: solution, **declared)
