import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from tests.solve.pyomo import models
from workbench import InputError, ModelError, WorkbenchWarning, optimize, partition_graph
from workbench.solve.pyomo import from_pyomo, load_solution


def node_names(graph, recursive=True):
    return sorted(graph.nodes(recursive=recursive)["source_id"])


def test_blocks_become_families_and_nested_blocks_subgraphs():
    graph = from_pyomo(models.plants())
    assert graph.name == "plants"
    assert {f.name: f.shape for f in graph.families()} == {
        "model": (),
        "plant": (2,),
        "plant.unit": (6,),
    }
    assert [g.name for g in graph.subgraphs()] == ["plant[north]", "plant[south]"]
    assert node_names(graph.subgraph("plant[south]")) == [
        "plant[south]",
        *(f"plant[south].unit[{k}]" for k in (1, 2, 3)),
    ]
    assert set(graph.columns().topology.link_names) == {"balance", "gap", "plant.total"}
    assert len(graph.subgraph("plant[north]").edges()) == 1
    assert graph.constraint("plant.unit.burn").shape == (6,)


def test_blocks_three_deep_nest_subgraphs_in_subgraphs():
    m = pyo.ConcreteModel()
    m.a = pyo.Block([1, 2])
    for a in m.a.values():
        a.b = pyo.Block("pq")
        for b in a.b.values():
            b.c = pyo.Block()
            b.c.x = pyo.Var()
    graph = from_pyomo(m)
    assert len(graph.subgraphs(recursive=True)) == 6
    assert node_names(graph.subgraph("a[2]/b[p]")) == ["a[2].b[p].c"]


@pytest.mark.parametrize(
    ("nodes", "count", "links"),
    [
        ("auto", 100, 99),
        ("blocks", 1, 0),
        ("variables", 200, 99),
        (lambda variable: (variable.index() - 1) // 25, 4, 3),
    ],
)
def test_a_flat_model_is_split_without_changing_its_optimum(nodes, count, links):
    graph = from_pyomo(models.control(), nodes=nodes)
    assert (len(graph.nodes()), len(graph.links())) == (count, links)
    assert optimize(graph).objective == pytest.approx(models.CONTROL_OPTIMUM, abs=1e-5)


def test_a_flat_model_partitions_along_its_chain():
    assert partition_graph(from_pyomo(models.control()), 4).cut_links == 3


def test_a_large_flat_model_is_split_although_it_has_a_block():
    m = models.control()
    m.extra = pyo.Block()
    m.extra.y = pyo.Var()
    assert len(from_pyomo(m).nodes()) == 101


def test_arrays_have_the_shape_of_their_index_sets():
    m = pyo.ConcreteModel()
    m.x = pyo.Var("ab", [1, 2, 3], initialize=lambda m, letter, k: k + 10 * (letter == "b"))
    assert from_pyomo(m).variable("x").start.tolist() == [[1, 2, 3], [11, 12, 13]]


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("nodes", ["auto", "index", "variables"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_and_duals_are_those_of_highs_on_the_pyomo_model(sense, nodes, fold):
    expected = models.solved_by_highs(models.with_suffixes(models.plants(sense), "dual", "rc"))
    m = models.with_suffixes(models.plants(sense), "rc")
    result = optimize(from_pyomo(m, nodes=nodes, fold=fold))
    load_solution(m, result)
    assert result.objective == pytest.approx(pyo.value(expected.objective))
    assert models.values(m) == pytest.approx(models.values(expected))
    assert models.named(m.dual) == pytest.approx(models.named(expected.dual), abs=1e-8)
    assert sum(abs(dual) > 0.1 for dual in m.dual.values()) > 8
    for name, cost in models.named(expected.rc).items():
        if name != "reserve":
            assert m.rc[m.find_component(name)] == pytest.approx(cost, abs=1e-8)


def test_parameters_and_fixed_values_changed_in_the_graph_act_as_in_pyomo():
    m = models.plants()
    graph = from_pyomo(m)
    graph.parameter("demand").set(14)
    graph.parameter("most").set([6.1, 9.0])
    graph.parameter("size").set(0.5, at=0)
    graph.parameter("price").set(20, at=5)
    graph.variable("reserve").fix(2)
    m.demand, m.plant["north"].most, m.plant["south"].most = 14, 6.1, 9.0
    m.plant["north"].unit[1].size, m.plant["south"].unit[3].price = 0.5, 20
    m.reserve.fix(2)
    expected = pyo.value(models.solved_by_highs(m).objective)
    assert optimize(graph).objective == pytest.approx(expected)


def test_integer_variables():
    expected, m = models.solved_by_highs(models.knapsack()), models.knapsack()
    load_solution(m, optimize(from_pyomo(m)))
    assert pyo.value(m.gain) == pytest.approx(pyo.value(expected.gain))
    assert all(value.is_integer() for value in models.values(m).values())
    assert not hasattr(m, "dual")


@pytest.mark.parametrize("nodes", ["auto", "blocks"])
def test_an_objective_whose_terms_span_nodes(nodes):
    m = models.hock_schittkowski_71()
    result = optimize(from_pyomo(m, nodes=nodes))
    load_solution(m, result)
    assert result.objective == pytest.approx(17.0140173, abs=1e-6)
    assert list(models.values(m).values()) == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082])
    assert models.named(m.dual) == pytest.approx({"product": 0.5522937, "sphere": -0.1614686})


def test_objectives_of_blocks_side_by_side_are_added():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for k, b in m.b.items():
        b.x = pyo.Var()
        b.cost = pyo.Objective(expr=(b.x - 2 * k) ** 2)
    m.same = pyo.Constraint(expr=m.b[1].x == m.b[2].x)
    assert optimize(from_pyomo(m)).objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("scheme", "settings", "accuracy"),
    [("collocation", {"nfe": 10, "ncp": 3}, 1e-6), ("finite_difference", {"nfe": 400}, 5e-3)],
)
def test_a_discretised_dae_model_has_a_node_for_each_time(scheme, settings, accuracy):
    m = models.regulator(by_integral=scheme == "finite_difference")
    pyo.TransformationFactory(f"dae.{scheme}").apply_to(m, **settings)
    graph = from_pyomo(m)
    result = optimize(graph)
    load_solution(m, result)
    assert len(graph.nodes()) == len(m.t)
    assert result.objective == pytest.approx(math.tanh(1), rel=accuracy)
    assert result.objective == pytest.approx(pyo.value(m.cost))
    assert m.x[1].value == pytest.approx(1 / math.cosh(1), rel=accuracy)


def test_a_long_sum_in_a_function_is_lifted_and_starts_inside_its_domain():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(500), bounds=(0, None))
    total = sum(m.x.values())
    m.gain = pyo.Objective(
        expr=1000 * pyo.log(total) - sum(x**2 for x in m.x.values()), sense=pyo.maximize
    )
    graph = from_pyomo(m)
    terms = graph.columns().problem.objective.terms
    assert max(term.template.variable_slots for term in terms) == 1
    assert optimize(graph).objective == pytest.approx(1000 * math.log(500) - 500)


@pytest.mark.parametrize("mutable", [False, True])
def test_a_recurrence_of_named_expressions_does_not_explode(mutable):
    m = pyo.ConcreteModel()
    m.loss = pyo.Param(initialize=0.1, mutable=mutable)
    m.x = pyo.Var(initialize=1)
    m.level = pyo.Expression(range(41))
    m.level[0] = m.x
    for k in range(40):
        m.level[k + 1] = m.level[k] - m.loss * m.level[k]
    m.cost = pyo.Objective(expr=m.level[40])
    problem = from_pyomo(m).columns().problem
    assert problem.objective_value(np.ones(1)) == pytest.approx(0.9**40)


def test_an_expression_nested_thousands_deep():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    nested, expected = m.x, 1.0
    for _ in range(3000):
        nested, expected = pyo.sin(nested), math.sin(expected)
    m.cost = pyo.Objective(expr=nested)
    assert from_pyomo(m).columns().problem.objective_value(np.ones(1)) == pytest.approx(expected)


def test_deactivated_blocks_lose_their_rows_but_lend_their_variables():
    m = models.plants()
    m.plant["south"].deactivate()
    for unit in m.plant["south"].unit.values():
        unit.fuel.setlb(3)
    result = optimize(from_pyomo(m))
    load_solution(m, result)
    ours = pyo.value(m.objective)
    assert ours == pytest.approx(result.objective)
    assert ours == pytest.approx(pyo.value(models.solved_by_highs(m).objective))


def test_references_and_transformed_disjunctions():
    def build():
        m = pyo.ConcreteModel()
        m.b = pyo.Block([1, 2])
        for b in m.b.values():
            b.x = pyo.Var(bounds=(0, 10))
            b.least = pyo.Constraint(expr=b.x >= 1)
        m.xs, m.rows = pyo.Reference(m.b[:].x), pyo.Reference(m.b[:].least)
        m.order = Disjunction(expr=[[m.xs[1] + 2 <= m.xs[2]], [m.xs[2] + 3 <= m.xs[1]]])
        m.cost = pyo.Objective(expr=m.xs[1] + 1.1 * m.xs[2])
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
        return m

    m = build()
    load_solution(m, optimize(from_pyomo(m)))
    assert models.values(m) == pytest.approx(models.values(models.solved_by_highs(build())))
    assert m.order.disjuncts[0].indicator_var.value is True


def test_a_function_of_data_alone_is_built_in_with_a_warning():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2.5, mutable=True)
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=(pyo.Expr_if(m.p >= 1, m.x, -m.x) - pyo.floor(m.p)) ** 2)
    with pytest.warns(WorkbenchWarning, match="p in Expr_if, p in floor"):
        graph = from_pyomo(m)
    assert optimize(graph).value("x") == pytest.approx(2)


def test_rows_and_objectives_without_variables():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(0, 1))
    m.check = pyo.Constraint(expr=m.p <= 2)
    m.cost = pyo.Objective(expr=3 * m.p + 1, sense=pyo.maximize)
    graph = from_pyomo(m)
    assert optimize(graph).objective == 4
    graph.parameter("p").set(5)
    assert optimize(graph).status == "infeasible"


def test_lists_sparse_components_numpy_numbers_and_piecewise_functions():
    def build():
        m = pyo.ConcreteModel()
        m.x = pyo.VarList(bounds=(0, 4))
        m.y = pyo.Var(pyo.Any, dense=False, bounds=(0, 9))
        m.p = pyo.Param(range(200), range(200), default=2, mutable=True)
        m.rows = pyo.ConstraintList()
        for k in np.arange(1, 4):
            m.rows.add(np.float32(0.5) * k * m.x.add() + m.p[k, k] * m.y["a", k] >= np.int64(k))
        m.z = pyo.Var()
        m.curve = pyo.Piecewise(
            m.z, m.x[1], pw_pts=[0, 1, 4], f_rule=[3, 0, 2], pw_constr_type="EQ", pw_repn="INC"
        )
        m.cost = pyo.Objective(expr=m.z + pyo.quicksum(m.x.values()) + 1.3 * sum(m.y.values()))
        return m

    m = build()
    load_solution(m, optimize(from_pyomo(m)))
    assert pyo.value(m.cost) == pytest.approx(pyo.value(models.solved_by_highs(build()).cost))


def test_a_model_of_many_scalars_becomes_few_arrays():
    m = pyo.ConcreteModel()
    for k in range(400):
        m.add_component(f"x{k}", pyo.Var(bounds=(0, None)))
        if k:
            step = m.component(f"x{k}") - m.component(f"x{k - 1}")
            m.add_component(f"c{k}", pyo.Constraint(expr=step >= k))
    m.cost = pyo.Objective(expr=m.x399)
    graph = from_pyomo(m)
    assert (graph.variable("variables").shape, len(graph.nodes())) == ((400,), 400)
    load_solution(m, optimize(graph))
    assert (m.x10.value, m.dual[m.c7]) == pytest.approx((55, 1))


def test_a_matrix_constraint():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, None))
    m.rows = MatrixConstraint([1, 2, 3], [0, 1, 0], [0, 2, 3], [1, 1], [9, 9], list(m.x.values()))
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    assert optimize(from_pyomo(m)).value("x") == pytest.approx([1 / 3, 1 / 3])


def connected(m):
    m.out, m.into = Port(initialize={"f": m.x[1]}), Port(initialize={"f": m.x[2]})
    return Arc(source=m.out, destination=m.into)


def unset_parameter(m):
    m.p = pyo.Param(mutable=True)
    return pyo.Constraint(expr=m.p * m.x[1] <= 1)


def fixed_at_nothing(m):
    variable = pyo.Var()
    variable.construct()
    variable.fix()
    return variable


def external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    return pyo.Constraint(expr=m.f(m.x[1]) <= 1)


def logical(m):
    m.y = pyo.BooleanVar([1, 2])
    return pyo.LogicalConstraint(expr=m.y[1].implies(m.y[2]))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "SOSConstraint"),
        (lambda m: Disjunction(expr=[[m.x[1] <= 0], [m.x[2] <= 0]]), "gdp.bigm"),
        (lambda m: Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0)), "mpec"),
        (connected, "expand_arcs"),
        (logical, "logical_to_linear"),
        (external, "applies f to a free variable"),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x[1]) <= 1), "floor"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x[1] >= 0, m.x[1], 0) <= 1), "Expr_if"),
        (lambda m: pyo.Constraint(expr=math.nan * m.x[1] <= 1), "NaN"),
        (lambda m: pyo.Constraint(expr=m.x[1] >= math.inf), "bound"),
        (lambda m: pyo.Constraint(expr=pyo.inequality(m.x[1], m.x[2], 3)), "variable lower"),
        (lambda m: pyo.Objective(expr=m.x[2]), "both active"),
        (lambda m: pyo.Var(within=pyo.RangeSet(0, 10, 2)), "gaps"),
        (unset_parameter, "uses p, whose value is None"),
        (fixed_at_nothing, "fixed at None"),
    ],
)
@pytest.mark.parametrize("fold", [False, True])
def test_what_cannot_be_held_is_refused_by_name(make, reason, fold):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2])
    m.cost = pyo.Objective(expr=m.x[1])
    m.culprit = make(m)
    with pytest.raises(ModelError, match=reason) as caught:
        from_pyomo(m, fold=fold)
    assert "culprit" in str(caught.value)


def test_an_undiscretised_model_is_refused():
    with pytest.raises(ModelError, match=r"DerivativeVar rate\.\nDiscretise"):
        from_pyomo(models.regulator())


@pytest.mark.parametrize(
    ("model", "nodes", "reason"),
    [
        (pyo.AbstractModel(), "auto", "create_instance"),
        ("model.py", "auto", "not a str"),
        (models.control(3), "rows", "nodes must be"),
        (models.control(3), lambda variable: [1], r"gave \[1\] for x\[1\]"),
    ],
)
def test_bad_arguments(model, nodes, reason):
    with pytest.raises(InputError, match=reason):
        from_pyomo(model, nodes=nodes)
