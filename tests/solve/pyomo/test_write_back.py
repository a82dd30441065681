import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

from tests.solve.pyomo import models
from workbench import InputError, OptiGraph, Workbench, WorkbenchWarning, optimize
from workbench.solve.pyomo import from_pyomo, load_solution


def test_a_stored_run_loads_into_a_model_built_anew(store_address):
    with Workbench(store_address) as wb:
        wb.save(from_pyomo(models.plants()))
        number = wb.solve("plants").number
    m = models.plants()
    with Workbench(store_address) as wb:
        load_solution(m, wb.load_run(number))
    expected = models.solved_by_highs(models.with_suffixes(models.plants(), "dual"))
    assert models.values(m) == pytest.approx(models.values(expected))
    assert models.named(m.dual) == pytest.approx(models.named(expected.dual), abs=1e-8)


def test_elements_are_matched_by_index_not_by_order():
    def build(keys):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(keys)
        m.cost = pyo.Objective(expr=sum((m.x[k] - len(repr(k))) ** 2 for k in keys))
        return m

    keys = [1, "1", "a,b", 0.125, "it's"]
    m = build(keys[::-1])
    load_solution(m, optimize(from_pyomo(build(keys))))
    assert [m.x[k].value for k in keys] == pytest.approx([1, 3, 5, 5, 6])


def test_models_nested_and_linked_in_one_graph():
    pair, graph = {"a": models.control(5), "b": models.control(7)}, OptiGraph()
    for name, m in pair.items():
        graph.add_subgraph(from_pyomo(m, name=name))
    graph.link("apart", graph.variable("a/T.x")[-1] == graph.variable("b/T.x")[-1] + 3)
    result = optimize(graph)
    with pytest.raises(InputError, match="subgraph="):
        load_solution(pair["a"], result)
    for name, m in pair.items():
        load_solution(m, result, subgraph=name)
    assert pair["a"].x[5].value - pair["b"].x[7].value == pytest.approx(3)
    assert sum(pyo.value(m.cost) for m in pair.values()) == pytest.approx(result.objective)


def test_a_block_is_solved_alone_with_the_variables_that_it_borrows():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(2, None))
    m.b = pyo.Block([1])
    m.b[1].x = pyo.Var()
    m.b[1].above = pyo.Constraint(expr=m.b[1].x >= m.x + 1)
    m.b[1].cost = pyo.Objective(expr=m.b[1].x)
    m.ignored = pyo.Constraint(expr=m.x >= 50)
    load_solution(m.b[1], optimize(from_pyomo(m.b[1])))
    assert models.values(m) == pytest.approx({"x": 2, "b[1].x": 3})


def test_a_part_writes_only_its_own_variables():
    m = models.control(6)
    load_solution(m, optimize(from_pyomo(m).part([0, 1, 2])))
    assert [x.value is None for x in m.x.values()] == [False] * 3 + [True] * 3


def test_nothing_is_written_from_a_result_that_does_not_fit():
    m = models.control(4)
    with pytest.raises(InputError, match=r"no Var x\[5\]"):
        load_solution(m, optimize(from_pyomo(models.control(5))))
    graph = from_pyomo(m)
    graph.variable("x").set_bounds(lower=1)
    with pytest.raises(InputError, match="infeasible"):
        load_solution(m, optimize(graph))
    assert set(models.values(m).values()) == {None}


def test_an_unfinished_point_and_a_fixed_variable_that_moved_are_flagged():
    m = models.control()
    with pytest.warns(WorkbenchWarning, match="iteration_limit"):
        load_solution(m, optimize(from_pyomo(m), max_iterations=1))
    m = models.plants()
    graph = from_pyomo(m)
    graph.variable("reserve").fix(2)
    with pytest.warns(WorkbenchWarning, match="reserve is fixed"):
        load_solution(m, optimize(graph))
    assert m.reserve.value == 1.25


def test_the_example_agrees_with_itself_by_both_ways(capfd):
    example = Path(__file__).parents[3] / "examples" / "pyomo_reservoirs.py"
    runpy.run_path(str(example), run_name="__main__")
    lines = capfd.readouterr().out.splitlines()
    central, by_parts = (float(line.split()[-1]) for line in lines if "cost" in line)
    assert by_parts == pytest.approx(central, rel=1e-5)
