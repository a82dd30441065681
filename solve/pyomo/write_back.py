"""Writing a result back into the Pyomo model that its graph came from."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.staleflag import StaleFlagManager

from workbench.model.collector import collector_paused
from workbench.model.errors import InputError, WorkbenchWarning
from workbench.model.graph import OptiGraph
from workbench.model.result import STATUSES_WITH_A_POINT, Result

from .inventory import Paths, require_concrete
from .origins import TABLE, index_text


@dataclass(frozen=True, eq=False)
class Answer:
    """A result by Pyomo element: pairs of an element and its number."""

    values: list[tuple[Any, float]]
    suffixes: dict[str, list[tuple[Any, float]]]


def load_solution(model: Any, result: Result, *, subgraph: str | None = None) -> None:
    """Write a result's values into the model's variables, and its duals into `model.dual`.

    A continuous model that lacks `dual` gets it. The suffixes `rc`, `ipopt_zL_out` and
    `ipopt_zU_out`, and those of inner blocks, are filled if the model has them.

    Parameters
    ----------
    model : pyomo.environ.Block
        The one given to `from_pyomo`, or one built the same way.
    result : Result
        It may come from a store.
    subgraph : str, optional
        The model's graph, where several were nested in one.

    Raises
    ------
    InputError
        If the result has no point, or the model lacks one of its elements. Nothing is changed.
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected the result of a solve, not a {type(result).__name__}.")
    if result.status not in STATUSES_WITH_A_POINT:
        raise InputError(
            f"The solve gave no point to load: it is {result.status}. {result.message}"
        )
    answer = answer_of(model, result, subgraph)
    if result.status != "optimal":
        message = f"The loaded point is not optimal: the solve ended with {result.status}."
        warnings.warn(message, WorkbenchWarning, stacklevel=2)
    # Some of Pyomo's solvers would later refuse an integer model that asks for duals.
    has_duals = answer.suffixes["dual"] and not result.columns.problem.integer.any()
    if has_duals and not hasattr(model, "dual"):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    write_answer(model, answer)


def write_answer(model: Any, answer: Answer) -> None:
    """Set the values as a solver would, and replace the contents of the import suffixes."""
    moved = [v.name for v, value in answer.values if v.fixed and not _agrees(v.value, value)]
    if moved:
        warnings.warn(
            f"{moved[0]} is fixed in the Pyomo model, and keeps its value although the solution "
            f"has another ({len(moved)} such variables in all).",
            WorkbenchWarning,
            stacklevel=3,
        )
    StaleFlagManager.mark_all_as_stale()
    for variable, value in answer.values:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    write_suffixes(model, answer)


def write_suffixes(model: Any, answer: Answer, inner_only: bool = False) -> None:
    """Fill the import suffixes. One on an inner block gets the elements within that block."""
    inner: dict[str, dict[int, Any]] = {}
    for suffix in import_suffixes(model, answer):
        block = suffix.parent_block()
        if block is not model:
            suffix.clear()
            inner.setdefault(suffix.local_name, {})[id(block)] = suffix
        elif not inner_only:
            suffix.clear()
            suffix.update(answer.suffixes[suffix.local_name])
    for name, suffixes in inner.items():
        for element, number in answer.suffixes[name]:
            block = element
            while (block := block.parent_block()) is not None:
                if id(block) in suffixes:
                    suffixes[id(block)][element] = number


def import_suffixes(model: Any, answer: Answer) -> Iterator[Any]:
    """Yield the suffixes that the model and its active blocks ask for and the answer can fill."""
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=True):
        if suffix.local_name in answer.suffixes and suffix.import_enabled():
            yield suffix


def answer_of(model: Any, result: Result, subgraph: str | None = None) -> Answer:
    """Match a result with the model's elements. Nothing is changed, so a mismatch does no harm."""
    require_concrete(model)
    columns, problem = result.columns, result.columns.problem
    origin = _origin(result.graph, subgraph)
    number = columns.graph_numbers[origin]
    prefix = f"{columns.topology.graph_names[number]}/" if number else ""
    table = origin.table(TABLE)
    with collector_paused():
        elements = _Elements(model)

        def locate(kind: str) -> tuple[list[Any], Any]:
            own = table[table["kind"] == kind]
            blocks = columns.variables if kind == "variable" else columns.constraints
            starts = {
                block.name.removeprefix(prefix): block.start
                for block in blocks
                if block.name.startswith(prefix)
            }
            positions = own["name"].map(starts).to_numpy(np.int64) + own["position"].to_numpy()
            return elements.find(kind, own["component"].tolist(), own["index"].tolist()), positions

        variables, at = locate("variable")
        # Like Pyomo's solvers, say nothing of a variable that no row and no objective holds.
        is_used = np.zeros(problem.variable_count, bool)
        for rows in (problem.constraints, problem.objective):
            is_used[rows.pattern().indices] = True
        primal = np.where(is_used, result.primal, np.nan)
        if result.status in ("optimal", "feasible"):
            primal = np.where(problem.integer, np.round(primal) + 0.0, primal)
        costs = np.where(is_used, result.bound_duals, np.nan)
        bounded, bound_rows = locate("bound")
        reduced = _summed(variables + bounded, np.append(costs[at], result.duals[bound_rows]))
        constraints, rows_at = locate("constraint")
        suffixes = {
            "dual": _summed(constraints, result.duals[rows_at]),
            "rc": reduced,
            "ipopt_zL_out": [(v, cost if problem.sign * cost > 0 else 0.0) for v, cost in reduced],
            "ipopt_zU_out": [(v, cost if problem.sign * cost < 0 else 0.0) for v, cost in reduced],
        }
        return Answer(_summed(variables, primal[at]), suffixes)


class _Elements:
    """Finds variables and constraints by the texts in the table of origins."""

    def __init__(self, model: Any) -> None:
        paths = Paths(model)
        self._components = {
            paths.of_component(component)[0]: component
            for block in _all_blocks(model.model() or model)
            for component in block.component_objects((pyo.Var, pyo.Constraint), descend_into=False)
        }
        self._indices: dict[str, dict[str, Any]] = {}

    def find(self, kind: str, components: list[str], indices: list[str]) -> list[Any]:
        wanted = pyo.Constraint if kind == "constraint" else pyo.Var
        for name in dict.fromkeys(components):
            component = self._components.get(name)
            is_there = component is not None and component.ctype is wanted
            items = component.items() if component is not None and is_there else ()
            self._indices[name] = {index_text(index): element for index, element in items}
        found = [self._indices[c].get(index) for c, index in zip(components, indices, strict=True)]
        for element, name, index in zip(found, components, indices, strict=True):
            if element is None:
                raise InputError(
                    f"The Pyomo model has no {wanted.__name__} {name}{f'[{index}]' * bool(index)}, "
                    "which the solved graph has.\nPass the model that the graph was made from."
                )
        return found


def _all_blocks(root: Any) -> Iterator[Any]:
    """Every block, also deactivated ones and disjuncts: active rows may use their variables."""
    waiting, seen = [root], set()
    while waiting:
        block = waiting.pop()
        if id(block) not in seen:
            seen.add(id(block))
            yield block
            for component in block.component_objects(descend_into=False):
                if isinstance(component, pyo.Block):
                    waiting += component.values()


def _origin(graph: OptiGraph, subgraph: str | None) -> OptiGraph:
    graphs = [graph.subgraph(subgraph)] if subgraph else [graph, *graph.subgraphs(recursive=True)]
    found = [each for each in graphs if TABLE in each.table_names()]
    if not found:
        raise InputError(f"The graph {graphs[0].name!r} was not made by from_pyomo.")
    if len(found) > 1 and found[0] is not graph:
        names = ", ".join(repr(each.name) for each in found[:5])
        raise InputError(f"Several subgraphs came from Pyomo. Pass subgraph= with one of {names}.")
    return found[0]


def _summed(elements: list[Any], numbers: Any) -> list[tuple[Any, float]]:
    """Each element that has a number, with the sum of its numbers: a range may be two rows."""
    sums: dict[int, tuple[Any, float]] = {}
    for element, number in zip(elements, numbers.tolist(), strict=True):
        earlier = sums.get(id(element))
        sums[id(element)] = (element, number + earlier[1] if earlier else number)
    return [pair for pair in sums.values() if not math.isnan(pair[1])]


def _agrees(held: float | None, solved: float) -> bool:
    return held is not None and math.isclose(held, solved, rel_tol=1e-9, abs_tol=1e-9)
