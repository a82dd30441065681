"""Schwarz in one process, against the central solve."""

import numpy as np
import pytest

from tests.solve.schwarz.models import (
    CONTROL_OPTIMUM,
    assert_matches_central,
    blocks,
    chain,
    control,
    rod,
)
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.solve import optimize
from workbench.solve.solution import Start
from workbench.solve.verification import Tolerances, optimality_error


def schwarz(graph, parts=None, **options):
    return optimize(graph, "schwarz", parts=blocks() if parts is None else parts, **options)


def test_a_wider_overlap_takes_fewer_iterations_to_the_papers_optimum():
    graph, parts = control()
    results = [schwarz(graph, parts, overlap=overlap) for overlap in (1, 5)]
    assert [r.objective for r in results] == pytest.approx([CONTROL_OPTIMUM] * 2, rel=1e-5)
    assert results[0].iterations > results[1].iterations


@pytest.mark.parametrize("overlap", [0, 2, None])
def test_values_and_duals_are_the_central_ones(overlap):
    graph, *_ = rod()
    assert_matches_central(schwarz(graph, overlap=overlap), graph)


def test_maximisation_keeps_the_users_sign():
    graph, *_ = rod(maximize=True)
    result = schwarz(graph, overlap=2)
    assert_matches_central(result, graph)
    assert result.history["objective"][-1] == pytest.approx(result.objective)


@pytest.mark.parametrize("scale", [1e-7, 1e6])
def test_the_units_of_the_objective_do_not_matter(scale):
    graph, *_ = rod(scale=scale)
    assert_matches_central(schwarz(graph, overlap=2), graph)


@pytest.mark.parametrize(
    "link",
    [
        lambda x: (x[1:] - x[:-1]).between(-0.1, 0.15),
        lambda x: 1e-5 * (x[1:] - x[:-1]) <= 1e-6,
        lambda x: (x[1:] - x[:-1]) ** 2 <= 0.02,
        lambda x: np.log(x[1:]) + np.log(x[:-1]) >= 1.5 + 0.1 * np.cos(np.arange(29)),
    ],
    ids=["ranged", "tiny", "quadratic", "logarithmic"],
)
def test_inequality_links(link):
    graph, _, x = chain(lower=0.1)
    graph.link("limit", link(x))
    assert_matches_central(schwarz(graph, overlap=1), graph)


def test_nonlinear_equality_links():
    graph, nodes, x = chain(lower=0.1)
    growth = nodes.add_variable("growth", start=1.0)
    nodes.minimize(20 * (growth - 1) ** 2, name="change")
    graph.link("step", x[1:] == x[:-1] * growth[1:])
    assert_matches_central(schwarz(graph, overlap=2), graph)


@pytest.mark.parametrize("overlap", [0, 2])
def test_links_over_all_parts(overlap):
    graph, _, x = rod()
    graph.link("budget", x.sum() <= 45)
    graph.link("idle", x.sum() >= 10)
    graph.link("three", x[2] + x[14] - x[27] == 1)
    result = schwarz(graph, overlap=overlap)
    assert_matches_central(result, graph)
    assert max(result.details["subproblem_variables"]) < 60


@pytest.mark.parametrize("overlap", [2, None])
def test_a_global_node_is_shared_without_swallowing_the_model(overlap):
    graph, _, x = chain()
    hub = graph.add_node("hub")
    capacity = hub.add_variable("capacity")
    hub.minimize(4 * capacity)
    graph.link("fits", x <= capacity)
    result = schwarz(graph, np.append(blocks(), 0), overlap=overlap)
    assert_matches_central(result, graph)
    assert result.details["subproblem_variables"] == [11, 11, 11]


@pytest.mark.parametrize("treatment", ["primal", {"ti*": "dual"}, {"tie": "augmented"}])
def test_the_papers_treatments(treatment):
    graph, *_ = rod()
    assert_matches_central(schwarz(graph, overlap=4, treatment=treatment), graph)


def test_a_primal_link_holds_exactly_and_a_dual_one_is_only_priced():
    graph = OptiGraph("pair")
    nodes = graph.add_nodes("node", 2)
    x = nodes.add_variable("x", start=[3.0, 7.0])
    nodes.minimize((x - np.array([1.0, 2.0])) ** 2)
    graph.link("same", x[0] == x[1])
    first = {"overlap": 0, "max_iterations": 1}
    assert schwarz(graph, [0, 1], treatment="primal", **first).primal == pytest.approx([7, 3])
    assert schwarz(graph, [0, 1], treatment="dual", **first).primal == pytest.approx([1, 2])


def test_links_that_hold_do_not_make_a_point_optimal():
    """With primal links and no overlap nothing moves from a feasible start: only duals differ."""
    graph, _, x = chain()
    graph.link("same", x[1:] == x[:-1])
    result = schwarz(graph, overlap=0, treatment="primal", max_iterations=4)
    assert result.max_violation < 1e-8
    assert result.status != "optimal"


def test_a_boundary_at_rest_short_of_a_solution_ends_the_run():
    """A dual link without overlap never changes its dual, so the parts never agree."""
    result = schwarz(rod()[0], overlap=0, treatment="dual")
    assert result.status == "failed"
    assert result.iterations < 10
    assert "the default treatment" in result.message


def test_custom_overlaps_by_position_name_and_part():
    graph, *_ = rod()
    expanded = [{"node[10]", "node[11]"}, np.arange(7, 23), graph.part(np.arange(19, 30))]
    result = schwarz(graph, expanded=expanded)
    assert_matches_central(result, graph)
    assert result.details["subproblem_variables"] == [24, 32, 22]


def test_the_callers_expansion_is_used():
    graph, *_ = rod()
    result = schwarz(graph, overlap=3, expand=lambda d: [np.arange(10 + d), [9, 20], [18, 19]])
    assert result.details["subproblem_variables"] == [26, 24, 24]


def test_a_part_of_a_graph_is_solved_without_the_links_that_leave_it():
    graph, *_ = rod()
    part = graph.part(np.arange(10, 30))
    assert_matches_central(schwarz(part, overlap=2), part)


def test_a_part_that_holds_everything_is_solved_once_and_says_so():
    graph, *_ = rod()
    result = schwarz(graph, overlap=10)
    assert (result.status, result.iterations) == ("optimal", 1)
    assert "in one piece" in result.message


def test_a_solution_as_the_start_needs_one_iteration():
    graph, *_ = rod(maximize=True)
    result = schwarz(graph, overlap=1, start=optimize(graph))
    assert (result.status, result.iterations) == ("optimal", 1)


def test_a_tighter_tolerance_gives_a_point_that_passes_the_central_check():
    graph, _, x = rod()
    graph.link("budget", x.sum() <= 45)
    result = schwarz(graph, overlap=2, tolerance=1e-7)
    point = Start(result.primal, result.duals, result.bound_duals)
    assert result.status == "optimal"
    assert result.max_violation <= 1e-7
    assert optimality_error(graph.columns().problem, point, Tolerances()) < 1e-5


def test_residuals_are_shown_live_and_kept():
    graph, *_ = rod()
    seen = []
    result = schwarz(graph, overlap=2, progress=seen.append)
    steps = [step for step in seen if step.phase == "schwarz"]
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    for name in ("primal_infeasibility", "dual_infeasibility"):
        assert [step.figures[name] for step in steps] == list(result.history[name])
        assert result.history[name][0] > 1e-4 >= result.history[name][-1]


def test_a_stall_widens_the_overlap_unless_it_is_fixed():
    graph, *_ = rod(90)
    graph.link("same", graph.variable("x")[1:] == graph.variable("x")[:-1])
    stuck = {"parts": blocks(90), "treatment": "primal"}
    fixed = schwarz(graph, overlap=10, max_iterations=15, **stuck)
    assert fixed.status in ("iteration_limit", "failed")
    assert set(fixed.history["overlap"]) == {10}
    assert "a larger overlap" in fixed.message
    free = schwarz(graph, **stuck)
    assert free.objective == pytest.approx(optimize(graph).objective, rel=1e-5)
    assert list(np.unique(free.history["overlap"]))[:2] == [10, 20]


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iterations": 2}, "iteration_limit"),
        ({"max_iterations": 0}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_a_limit_is_reported_with_advice(limit, status):
    result = schwarz(rod()[0], overlap=1, **limit)
    assert result.status == status
    assert "Try a higher limit" in result.message


def test_infeasibility_that_no_part_sees_is_never_optimal():
    graph, nodes, x = chain()
    graph.link("rises", x[1:] >= x[:-1])
    nodes.add_constraint("first", x[0] >= 2)
    nodes.add_constraint("last", x[-1] <= 1.9)
    assert schwarz(graph, overlap=1, max_iterations=30).status in ("iteration_limit", "failed")
    assert schwarz(graph).status == "infeasible"


def test_an_infeasible_part_makes_the_model_infeasible():
    graph, nodes, x = rod(upper=3)
    nodes.add_constraint("impossible", x[15] ** 2 <= -1)
    result = schwarz(graph, overlap=1)
    assert result.status == "infeasible"
    assert "part 1" in result.message


def test_an_unbounded_model_is_found_out():
    graph, nodes, _ = rod()
    nodes.minimize(nodes.add_variable("gain"), name="gain")
    assert schwarz(graph).status == "unbounded"
    assert schwarz(graph, overlap=1).status == "failed"


@pytest.mark.parametrize("seed", range(6))
def test_random_programs_are_right_whenever_they_are_called_optimal(seed):
    rng = np.random.default_rng(seed)
    graph = OptiGraph("random")
    nodes = graph.add_nodes("node", 30)
    x = nodes.add_variable("x", lower=-2, upper=2, shape=(2,))
    cost = rng.normal(size=(30, 2)) * x + (seed % 2) * rng.uniform(size=(30, 2)) * x**2
    nodes.minimize(cost.sum(axis=1))
    weights = rng.normal(size=(4, 28))
    graph.link("equal", weights[0] * x[2:, 0] + x[1:-1, 1] + weights[1] * x[:-2, 0] == 0)
    graph.link("below", weights[2] * x[2:, 1] + weights[3] * x[1:-1, 0] <= 0.5)
    result = schwarz(graph)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimize(graph).objective, rel=1e-5)


def test_integers_are_refused_by_name_unless_they_are_fixed():
    graph, nodes, x = rod()
    count = nodes.add_variable("count", integer=True, lower=0, upper=5)
    nodes.add_constraint("room", x <= count)
    with pytest.raises(ModelError, match=r"node\.count\[0\] is an integer"):
        schwarz(graph)
    count.fix(3)
    assert schwarz(graph, overlap=2).status == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": -1}, "overlap must be a whole number"),
        ({"overlap": 1.5}, "overlap must be a whole number"),
        ({"overlap": 1, "expanded": [[0], [1], [2]]}, "only one"),
        ({"expanded": [[0], [1]]}, "2 node sets, but there are 3 parts"),
        ({"expanded": [["nowhere"], [1], [2]]}, "no node named 'nowhere'"),
        ({"treatment": "both"}, "no treatment 'both'"),
        ({"treatment": {"tye": "dual"}}, "Did you mean 'tie'"),
        ({"penalty": 0}, "positive"),
        ({"overlaps": 2}, "does not take overlaps"),
        ({"solver": "highs"}, "quadratic penalty"),
        ({"solver": "pyomo:nothing"}, "no solver 'nothing'"),
        ({"options": {"no_such_option": 1}}, "no_such_option"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        schwarz(rod()[0], **options)


def one_value(cost, lower, upper):
    """Twelve nodes that must agree, in two parts."""
    graph = OptiGraph("agreement")
    nodes = graph.add_nodes("node", 12)
    x = nodes.add_variable("x", lower=lower, upper=upper)
    graph.link("same", x[1:] == x[:-1])
    nodes.minimize(cost(x))
    return graph, np.arange(12) // 6


@pytest.mark.parametrize("upper", [1e6, None])
def test_a_slight_slope_between_large_costs_is_not_taken_for_level(upper):
    graph, parts = one_value(lambda x: np.repeat([1, -1.00005], 6) * x, 0, upper)
    result = schwarz(graph, parts)
    if upper is None:
        assert result.status == "unbounded"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(-300, rel=1e-4))
    fixed = schwarz(graph, parts, overlap=1, max_iterations=20)
    assert fixed.status != "optimal" or fixed.objective == pytest.approx(result.objective, rel=1e-4)


def test_a_start_on_a_maximum_is_not_called_optimal():
    graph, parts = one_value(lambda x: -0.02 * x**2, -1, 1)
    assert schwarz(graph, parts).objective == pytest.approx(-0.24, rel=1e-4)
    fixed = schwarz(graph, parts, overlap=1)
    assert fixed.status == "failed"
    assert "other start values" in fixed.message
    graph, parts = one_value(lambda x: 0.02 * x**2, -1, 1)
    assert schwarz(graph, parts, overlap=1).status == "optimal"
