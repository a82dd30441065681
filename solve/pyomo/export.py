"""From an OptiGraph to a flat, indexed Pyomo model."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from workbench.model.arrays import Floats, Ints
from workbench.model.collector import collector_paused
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart, as_part
from workbench.model.result import Result
from workbench.model.topology import Block, BlockIndex

from .algebra import relations, set_domains, set_variables, total
from .support import Names, members_by_label

# Solvers' file formats take 255 characters, with the index and Pyomo's own prefixes.
_LONGEST_NAME = 200
_SUFFIXES = ("dual", "rc", "slack")


def to_pyomo(
    graph: OptiGraph | GraphPart, *, boundary: bool = False, start: Result | None = None
) -> Any:
    """Return a ConcreteModel with a component for each array: `bus.vm[3]` is `model.bus_vm[3]`.

    Parameters
    ----------
    graph : OptiGraph or GraphPart
        A part has the links among its nodes.
    boundary : bool, default False
        Whether a part also has the links that leave it. Their outside variables become mutable
        parameters such as `model.boundary_bus_va[7]`.
    start : Result, optional
        Gives the values of those and of the variables, in place of the graph's start.

    Returns
    -------
    pyomo.environ.ConcreteModel

    Raises
    ------
    ModelError
        If the model uses erf, which Pyomo lacks.

    Examples
    --------
    >>> from workbench import OptiGraph
    >>> tank = OptiGraph().add_nodes("tank", 3)
    >>> tank.minimize(tank.add_variable("level", lower=1))
    >>> to_pyomo(tank.graph).tank_level[2].lb
    1.0
    """
    part = as_part(graph)
    columns, sub = part.columns, part.subproblem(boundary)
    problem, own = sub.problem, sub.own_variables
    values = _values(start, columns.problem.start)[sub.variables]
    with collector_paused():
        builder = _Builder(part.name)
        symbols: list[Any] = [None] * problem.variable_count
        for block, members, keys in _by_block(columns.variable_index, sub.variables[:own]):
            variable = builder.add(block.name, pyo.Var, block, keys)
            for member, key in zip(members, keys, strict=True):
                symbols[member] = variable[key]
        set_domains(symbols[:own], problem)
        set_variables(symbols[:own], problem.lower[:own], problem.upper[:own], values[:own])

        for block, members, keys in _by_block(columns.variable_index, sub.variables[own:]):
            name = f"boundary_{block.name}"
            parameter = builder.add(name, pyo.Param, block, keys, mutable=True, within=pyo.Reals)
            for member, key in zip(members, keys, strict=True):
                parameter[key] = float(values[own + member])
                symbols[own + member] = parameter[key]

        rows = relations(problem, symbols)
        for block, members, keys in _by_block(columns.row_index, sub.rows):
            bounded = {key: rows[m] for m, key in zip(members, keys, strict=True) if rows[m]}
            if bounded:
                constraint = builder.add(block.name, pyo.Constraint, block, list(bounded))
                for key, relation in bounded.items():
                    constraint[key] = relation

        builder.model.objective = pyo.Objective(
            expr=total(problem.objective, symbols, problem.sign),
            sense=pyo.minimize if problem.sign > 0 else pyo.maximize,
        )
    return builder.model


def identifier(name: str) -> str:
    """`name` in the letters that Python's attributes and every solver file allow."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"\W+", "_", plain).strip("_")[:_LONGEST_NAME]
    # Readers of LP files take the start of "inflow" or "e1" for a number.
    return plain if re.match(r"(?!inf|nan|e\d)[a-z]", plain, re.IGNORECASE) else f"_{plain}"


class _Builder:
    """Adds components under names that clash with nothing."""

    def __init__(self, name: str) -> None:
        self.model = pyo.ConcreteModel(name=identifier(name))
        self._names = Names([*dir(self.model), "objective", *_SUFFIXES])
        self._sets: dict[tuple[Any, ...], Any] = {}

    def add(self, name: str, kind: Any, block: Block, keys: list[Any], **options: Any) -> Any:
        indices = [self._index_set(block, keys)] if block.shape else []
        component = kind(*indices, **options)
        self.model.add_component(self._names.claim(identifier(name)), component)
        return component

    def _index_set(self, block: Block, keys: list[Any]) -> Any:
        """Arrays of one family share a set, by which `from_pyomo` finds their nodes again."""
        owner = block.name.rpartition(".")[0] or block.name
        signature = (owner, *keys)
        if signature not in self._sets:
            self._sets[signature] = pyo.Set(initialize=keys, dimen=len(block.shape))
            name = self._names.claim(identifier(f"{owner}_index"))
            self.model.add_component(name, self._sets[signature])
        return self._sets[signature]


def _by_block(index: BlockIndex, positions: Ints) -> Iterator[tuple[Block, list[int], list[Any]]]:
    """Each block that `positions` reach, with which of them do, and their Pyomo indices."""
    for number, found in members_by_label(index.block_numbers(positions)):
        block, members = index.blocks[number], found[np.argsort(positions[found])]
        keys: list[Any] = [None]
        if block.shape:
            axes = np.unravel_index(positions[members] - block.start, block.shape)
            lists = [axis.tolist() for axis in axes]
            keys = lists[0] if len(lists) == 1 else list(zip(*lists, strict=True))
        yield block, members.tolist(), keys


def _values(start: Result | None, default: Floats) -> Floats:
    if start is None:
        return default
    if not isinstance(start, Result) or start.primal.shape != default.shape:
        raise InputError("start must be a result of this graph, or of one with the same variables.")
    return np.where(np.isfinite(start.primal), start.primal, default)
