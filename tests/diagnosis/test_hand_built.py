import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

from tests.solve.models import one_node
from workbench import InputError, OptiGraph, diagnose, optimize


def chain(count=4):
    graph = OptiGraph("chain")
    tanks = graph.add_nodes("tank", count)
    level = tanks.add_variable("level", lower=0, upper=10)
    tanks.minimize(level)
    graph.link("rise", level[1:] >= level[:-1] + 1)
    return graph, tanks, level


def only(graph, kind, **options):
    (finding,) = diagnose(graph, solve=False, **options).findings
    assert finding.kind == kind
    return finding


def test_a_sound_model_has_no_findings():
    found = diagnose(chain()[0])
    assert repr(found) == "The model solves, with objective 6."
    assert found.table().empty


def test_a_node_without_links():
    graph, _, _ = chain()
    stray = graph.add_node("stray")
    stray.minimize(stray.add_variable("x") ** 2)
    assert only(graph, "disconnected").nodes == ("stray",)


def test_unused_variables():
    graph, tanks, _ = chain()
    spare = tanks.add_variable("spare")
    tanks.add_constraint("uses", spare[:3] <= 1)
    assert only(graph, "unused").items == ("tank.spare[3]",)


def test_crossed_bounds():
    graph, _, level = chain()
    level.set_bounds(lower=12, at=2)
    assert diagnose(graph).summary == (
        "Infeasible: tank.level[2] has a lower bound of 12, above its upper one of 10."
    )
    between = one_node(lambda x: x[0], lower=0.2, upper=0.8, integer=True)
    assert "no whole number" in only(between, "crossed").message


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (lambda x: 1e12 * x[0] <= 1, "a coefficient is"),
        (lambda x: 1e-9 * x[0] <= 1, "no coefficient is above"),
        (lambda x: 1e-6 * x[1] + 1e5 * x[0] <= 1, "span a factor"),
        (lambda x: x[0] <= 1e7 * x[1], "an integer's coefficient"),
        (lambda x: x[0] <= 1e15, "a bound is"),
    ],
)
def test_bad_scaling(row, fault):
    graph = one_node(lambda x: x.sum(), lambda x: [row(x)], count=2, lower=0, integer=[False, True])
    finding = only(graph, "scaling")
    assert fault in finding.message
    assert finding.items == ("n.c0",)


def test_a_function_undefined_at_the_start():
    graph = one_node(lambda x: x.sum(), lambda x: [np.log(x) >= 0], count=2, lower=[0, -1])
    assert only(graph, "undefined").items == ("n.c0[1]",)


def test_a_variable_that_runs_away():
    found = diagnose(one_node(lambda x: x[0] + x[1], count=2, lower=[0, -np.inf]))
    assert found.status == "unbounded"
    assert found.of_kind("unbounded")[0].items == ("n.x[1]",)


def test_a_node_with_more_equations_than_variables():
    graph, tanks, level = chain()
    tanks.add_constraint("set", level[1] == 2)
    tanks.add_constraint("again", level[1] ** 2 == 4)
    finding = only(graph, "overdetermined")
    assert finding.nodes == ("tank[1]",)
    assert "tank[1] has 2 equations for 1 free variable" in finding.message


@pytest.mark.parametrize("seed", range(10))
def test_an_equation_is_overdetermined_if_the_rank_stays_without_it(seed):
    matrix = (np.random.default_rng(seed).random((10, 10)) < 0.12) + np.eye(10)[[0, 0, *range(8)]]
    graph = OptiGraph("random")
    graph.link("equation", matrix @ graph.add_nodes("n", 10).add_variable("x") == 1)
    rank = structural_rank(sparse.csr_array(matrix))
    expected = {
        f"equation[{row}]"
        for row in range(10)
        if structural_rank(sparse.csr_array(np.delete(matrix, row, axis=0))) == rank
    }
    findings = diagnose(graph, solve=False).of_kind("overdetermined")
    assert {item for finding in findings for item in finding.items} == expected


def test_a_part_that_its_links_pin_from_both_sides():
    graph = OptiGraph("row")
    x = graph.add_nodes("n", 3).add_variable("x")
    graph.link("step", x[1:] == x[:-1] + 1)
    assert diagnose(graph, solve=False, parts=np.array([0, 0, 1])).findings == ()
    finding = only(graph, "degenerate", parts=np.array([0, 1, 2]))
    assert (finding.nodes, finding.amount) == (("n[1]",), 1)
    assert "part 1 has 1 equation too many" in finding.message


def test_the_least_relaxation_names_the_links_and_the_bounds():
    graph, _, level = chain()
    graph.link("span", 0.5 * (level[3] - level[0]) >= 6)
    found = diagnose(graph)
    (gap,) = found.of_kind("relaxation")
    assert (gap.items, gap.nodes) == (("span",), ("tank[0]", "tank[3]"))
    assert gap.amount == pytest.approx(1)
    assert {finding.message for finding in found.of_kind("binding")} == {
        "tank.level[0] is at its lower bound",
        "tank.level[3] is at its upper bound",
    }


def test_a_nonlinear_conflict():
    graph = one_node(lambda x: x[0], lambda x: [(x**2).sum() <= 2, x.sum() >= 3], count=2)
    found = diagnose(graph)
    assert found.summary.startswith("Infeasible: n.c1 falls short by 1 (")
    assert "n.c0 is part of the conflict" in found.summary


def test_a_failure_on_a_feasible_model_is_not_blamed_on_the_constraints():
    graph = one_node(lambda x: np.log(x[0]), lower=1, maximize=True)
    assert "the model is feasible" in diagnose(graph).summary


def test_a_conflict_within_the_tolerance_is_not_called_plainly_feasible():
    graph = one_node(lambda x: x.sum(), lambda x: [x.sum() >= 6 + 3e-7], count=2, lower=0, upper=3)
    assert "feasible to within 1e-06" in diagnose(graph).summary


def test_a_solve_that_was_cut_short_is_told_to_go_on():
    stopped = optimize(one_node(lambda x: np.exp(x[0]) - 5 * x[0]), max_iterations=1)
    assert "raise the limit" in diagnose(stopped).summary


def test_the_optimum_of_a_part_is_not_taken_for_the_models():
    graph, _, _ = chain(12)
    result = optimize(graph.part(["tank[0]", "tank[1]"]))
    assert (result.status, diagnose(result).status) == ("optimal", "infeasible")


def test_a_model_that_no_solver_takes():
    found = diagnose(one_node(lambda x: np.arctan(x[0]), integer=True))
    assert "arctan, which SCIP lacks" in found.of_kind("unsupported")[0].message


def test_only_graphs_and_results_are_taken():
    with pytest.raises(InputError, match="OptiGraph or a Result"):
        diagnose("grid.m")
