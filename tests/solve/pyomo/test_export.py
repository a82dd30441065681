import casadi
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from tests.solve.pyomo import models
from workbench import InputError, OptiGraph, optimize, read
from workbench.solve.pyomo import from_pyomo, to_pyomo, write_model


def chain(count=6):
    graph = OptiGraph("chain")
    stage = graph.add_nodes("stage", count)
    x = stage.add_variable("x", lower=-5, upper=5)
    stage.minimize((x - np.arange(count)) ** 2)
    graph.link("step", x[1:] - x[:-1] <= 0.5)
    return graph


def awkward(quadratic=False):
    """Maximised, with a constant, a range, fixed and whole variables, and names that files hate."""
    graph = OptiGraph("two words")
    node = graph.add_nodes("inflow é/1", (2, 2))
    x = node.add_variable("rate (kg/s)", lower=[-3, -np.inf], upper=4)
    other = graph.add_node("9")
    whole = other.add_variable("e1", lower=-2, upper=7, integer=not quadratic)
    clash = other.add_variable("e1!", upper=2)
    x.fix(1.5, at=(0, 0))
    node.add_constraint("range", (2 * x).between(-1, [[7, 5], [3, 6.5]]))
    node.add_constraint("free", x.between(-np.inf, np.inf))
    graph.link("objective", x.sum() + 2 * whole + clash <= 12.2)
    gain = (x * [[1, 2], [-1, 3]]).sum() + 1.5 * whole + clash + 10
    graph.maximize(gain - (x**2).sum() - (whole - clash) ** 2 if quadratic else gain)
    return graph


def test_names_follow_the_graph_and_the_model_can_be_copied():
    model = to_pyomo(chain())
    assert str(model.step[2].expr) == "- stage_x[2] + stage_x[3]  <=  0.5"
    assert model.stage_x[0].bounds == (-5, 5)
    assert str(model.clone().objective.expr) == str(model.objective.expr)


def test_highs_finds_our_optimum_and_duals_in_the_exported_model():
    graph = read("pglib:case30_ieee", "dc")
    result = optimize(graph)
    model = models.solved_by_highs(models.with_suffixes(to_pyomo(graph), "dual"))
    assert pyo.value(model.objective) == pytest.approx(result.objective)
    prices = [model.dual[row] for row in model.bus_balance.values()]
    assert prices == pytest.approx(result.dual("bus.balance"))


def test_a_nonlinear_round_trip_keeps_the_optimum_and_the_duals():
    graph = read("pglib:case14_ieee", "ac")
    before, after = optimize(graph), optimize(from_pyomo(to_pyomo(graph)))
    assert after.objective == pytest.approx(2178.08, abs=0.01)
    for block in before.columns.constraints:
        name = block.name.replace(".", "_")
        assert after.dual(name) == pytest.approx(before.dual(block.name), abs=1e-2)


def test_arctan2_is_written_with_what_pyomo_has():
    graph = OptiGraph()
    node = graph.add_nodes("n", 4)
    ys, xs = np.array([1.0, 2, -1, -3]), np.array([1.0, -1, -2, 0])
    angle = np.arctan2(node.add_variable("y", start=ys), node.add_variable("x", start=xs))
    node.add_constraint("angle", angle <= 4)
    found = [pyo.value(row.body) for row in to_pyomo(graph).n_angle.values()]
    assert found == pytest.approx(np.arctan2(ys, xs))


def test_a_part_leaves_out_the_links_that_leave_it():
    part = chain().part([2, 3])
    model = models.solved_by_highs(to_pyomo(part))
    assert (list(model.stage_x), list(model.step)) == ([2, 3], [2])
    assert pyo.value(model.objective) == pytest.approx(optimize(part).objective, abs=1e-6)


def test_a_boundary_is_mutable_parameters():
    graph = chain()
    whole = optimize(graph)
    model = to_pyomo(graph.part([2, 3]), boundary=True, start=whole)
    assert (list(model.boundary_stage_x), list(model.step)) == ([1, 4], [1, 2, 3])
    inside = list(models.values(models.solved_by_highs(model)).values())
    assert inside == pytest.approx(whole.value("x")[2:4], abs=1e-5)
    model.boundary_stage_x.store_values({1: -1.0, 4: -5.0})
    assert list(models.values(models.solved_by_highs(model)).values()) == pytest.approx([-0.5, 0])


def test_a_start_from_another_model_is_refused():
    with pytest.raises(InputError, match="start must be"):
        to_pyomo(chain(), start=optimize(chain(3)))


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_highs_reads_the_files(suffix, quadratic, tmp_path):
    graph = awkward(quadratic)
    highs = highspy.Highs()
    highs.silent()
    path = write_model(graph, tmp_path / f"model.{suffix}")
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    assert highs.getObjectiveValue() == pytest.approx(optimize(graph).objective)
    assert list(tmp_path.iterdir()) == [path]


def test_casadi_reads_an_nl_file(tmp_path):
    path = write_model(read("pglib:case14_ieee", "ac"), tmp_path / "case.v2.txt", "nl")
    nl = casadi.NlpBuilder()
    nl.import_nl(str(path))
    program = {"x": casadi.vertcat(*nl.x), "f": nl.f, "g": casadi.vertcat(*nl.g)}
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    found = casadi.nlpsol("peer", "ipopt", program, quiet)(
        x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub
    )
    assert float(found["f"]) == pytest.approx(2178.08, abs=0.01)
    names = (tmp_path / "case.v2.col").read_text().split()
    assert len(names) == len(nl.x) and "bus_vm[3]" in names


@pytest.mark.parametrize(
    ("name", "reason"),
    [("a.lp", "Write an NL file"), ("a.mps", "Write an NL file"), ("a.gms", "lp, mps, nl")],
)
def test_a_refused_export_leaves_the_old_file(name, reason, tmp_path):
    path = tmp_path / name
    path.write_text("old")
    with pytest.raises(InputError, match=reason):
        write_model(from_pyomo(models.hock_schittkowski_71()), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(("held", "status"), [(0, "kOptimal"), (3, "kInfeasible")])
def test_a_row_of_fixed_variables_still_counts_in_a_file(suffix, held, status, tmp_path):
    graph = OptiGraph()
    node = graph.add_node("n")
    x, y = node.add_variable("x", lower=0), node.add_variable("y")
    y.fix(held)
    node.add_constraint("small", y <= 1)
    node.add_constraint("large", x >= 2)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(write_model(graph, tmp_path / f"m.{suffix}")))
    highs.run()
    assert highs.getModelStatus().name == status
