import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from tests.solve.pyomo import models
from workbench import InputError
from workbench.solve.pyomo import WorkbenchSolver


@pytest.mark.parametrize("load_now", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_it_loads_what_highs_loads(sense, load_now):
    expected = models.solved_by_highs(models.with_suffixes(models.plants(sense), "dual"))
    m = models.with_suffixes(models.plants(sense), "dual")
    with pyo.SolverFactory("workbench") as solver:
        assert isinstance(solver, WorkbenchSolver) and solver.available()
        results = solver.solve(m, load_solutions=load_now)
    pyo.assert_optimal_termination(results)
    if not load_now:
        assert m.bought.value is None and not m.dual
        m.solutions.load_from(results)
    assert models.values(m) == pytest.approx(models.values(expected))
    assert models.named(m.dual) == pytest.approx(models.named(expected.dual), abs=1e-8)
    bounds = (results.problem.lower_bound, results.problem.upper_bound)
    assert bounds == pytest.approx([pyo.value(expected.objective)] * 2)


def test_bound_multipliers_go_to_ipopts_suffixes_and_unused_variables_stay_stale():
    m = models.with_suffixes(models.hock_schittkowski_71(), "ipopt_zL_out", "ipopt_zU_out")
    m.spare = pyo.Var()
    pyo.SolverFactory("workbench").solve(m)
    assert m.ipopt_zL_out[m.x[0]] == pytest.approx(1.0878712)
    assert m.ipopt_zU_out[m.x[0]] == 0
    assert (m.spare.value, m.spare.stale, m.x[0].stale) == (None, True, False)
    assert not hasattr(m, "dual")


@pytest.mark.parametrize("method", ["schwarz", "schur"])
def test_decomposition_gives_the_central_answer(method):
    expected = models.with_suffixes(models.control(), "dual")
    pyo.SolverFactory("workbench").solve(expected)
    m = models.with_suffixes(models.control(), "dual")
    solver = pyo.SolverFactory("workbench", method=method)
    solver.options["parts"] = 3
    pyo.assert_optimal_termination(solver.solve(m))
    assert solver.result.method == method
    assert pyo.value(m.cost) == pytest.approx(models.CONTROL_OPTIMUM, rel=1e-5)
    assert models.named(m.dual) == pytest.approx(models.named(expected.dual), abs=1e-2)


def test_a_changed_model_is_read_again():
    m, solver = models.plants(), pyo.SolverFactory("workbench")
    solver.solve(m)
    m.demand = 60
    m.unused.activate()
    solver.solve(m)
    ours = pyo.value(m.objective)
    assert ours == pytest.approx(pyo.value(models.solved_by_highs(m).objective))


@pytest.mark.parametrize(
    ("change", "settings", "condition", "moves"),
    [
        (lambda m: m.x.setub(1.5), {}, "infeasible", False),
        (lambda m: m.cost.set_value(m.free), {}, "unbounded", False),
        (lambda m: m.cost.set_value(pyo.log(-m.x[1])), {}, "solverFailure", False),
        (lambda m: None, {"options": {"max_iter": 2}}, "maxIterations", True),
        (lambda m: None, {"timelimit": 0}, "maxTimeLimit", None),
    ],
)
def test_termination_conditions(change, settings, condition, moves):
    m = models.hock_schittkowski_71()
    m.free = pyo.Var()
    change(m)
    results = pyo.SolverFactory("workbench").solve(m, **settings)
    assert results.solver.termination_condition == pyo.TerminationCondition(condition)
    assert not pyo.check_optimal_termination(results)
    assert moves is None or (m.x[1].value != 5) == moves


def test_other_options_go_to_ipopt_and_tee_shows_progress(capsys):
    solver = pyo.SolverFactory("workbench")
    solver.solve(models.control(), tee=True, options={"mu_strategy": "adaptive"})
    assert "optimal: objective 35.57" in capsys.readouterr().out
    with pytest.raises(InputError, match="no_such_option"):
        solver.solve(models.control(), options={"no_such_option": 1})


def test_one_block_is_solved_alone():
    m = pyo.ConcreteModel()
    m.part = models.with_suffixes(models.hock_schittkowski_71(), "dual")
    m.impossible = pyo.Constraint(expr=m.part.x[0] >= 9)
    pyo.assert_optimal_termination(pyo.SolverFactory("workbench").solve(m.part))
    assert m.part.dual[m.part.product] == pytest.approx(0.5522937)


def test_pyomos_command_line_knows_the_solver(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var()\n"
        "model.cost = pyo.Objective(expr=(model.x - 3) ** 2)\n"
    )
    script = "from pyomo.scripting.pyomo_main import main; main()"
    arguments = ["solve", "--solver=workbench", "--save-results=out.json", "model.py"]
    subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path, check=True)
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == pytest.approx(3)


@pytest.mark.parametrize(
    "imports",
    [
        "import pyomo.environ as pyo, workbench",
        "import sys, workbench; assert 'pyomo' not in sys.modules; import pyomo.environ as pyo",
    ],
)
def test_importing_workbench_is_enough_in_either_order(imports):
    script = f"{imports}; print(type(pyo.SolverFactory('workbench')).__name__)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("WorkbenchSolver\n", "")


def two_blocks():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for i, block in m.b.items():
        block.x = pyo.Var()
        block.floor = pyo.Constraint(expr=block.x >= i)
        block.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cost = pyo.Objective(expr=3 * m.b[1].x + 5 * m.b[2].x)
    return m


def test_each_block_gets_the_duals_of_its_own_rows():
    m = two_blocks()
    pyo.SolverFactory("workbench").solve(m)
    assert [[(c.name, d) for c, d in b.dual.items()] for b in m.b.values()] == [
        [("b[1].floor", 3)],
        [("b[2].floor", 5)],
    ]


def test_the_usual_keywords_are_taken(tmp_path, capsys):
    m, log = two_blocks(), tmp_path / "solve.log"
    pyo.SolverFactory("workbench", validate=False).solve(
        m,
        io_options={"symbolic_solver_labels": True},
        logfile=log,
        skip_trivial_constraints=True,
        output_fixed_variable_bounds=True,
        export_defined_variables=False,
    )
    assert pyo.value(m.cost) == 13
    assert "optimal: objective 13" in log.read_text()
    assert not capsys.readouterr().out


def test_the_incumbent_is_loaded_at_an_objective_target():
    weights = [23, 31, 29, 44, 53, 38, 63, 85, 89, 82, 47, 59, 61, 71, 37, 41, 97, 67, 73, 79]
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(20), within=pyo.Binary)
    m.room = pyo.Constraint(
        range(3),
        rule=lambda m, r: (
            sum(weights[(i * (2 * r + 1) + r) % 20] * m.take[i] for i in range(20)) <= 400
        ),
    )
    m.cost = pyo.Objective(expr=-sum((w + i % 7) * m.take[i] for i, w in enumerate(weights)))
    results = pyo.SolverFactory("workbench").solve(m, options={"objective_target": -50.0})
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert results.problem.lower_bound < pyo.value(m.cost) <= -50
    assert all(row.uslack() >= 0 for row in m.room.values())
