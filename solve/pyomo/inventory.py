"""What a Pyomo model holds, and the refusal of what an OptiGraph cannot hold."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from workbench.model.errors import InputError, ModelError

_DISCRETISE = "Discretise every ContinuousSet first, with dae.finite_difference or dae.collocation."
_REFORMULATE = "Reformulate the model first, with the transformation gdp.bigm or gdp.hull."
# By class name, so that Pyomo's extensions need not be imported.
_REMEDIES = {
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Disjunct": _REFORMULATE,
    "Disjunction": _REFORMULATE,
    "LogicalConstraint": "Apply the transformation core.logical_to_linear first.",
    "Complementarity": "Apply a transformation such as mpec.simple_nonlinear first.",
    "Arc": "Apply the transformation network.expand_arcs first.",
    "SOSConstraint": "Write it with binary variables; for a Piecewise, choose pw_repn='INC'.",
}
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
# In a block with more components, the scalars share one array: each array has a fixed cost.
_MOST_COMPONENTS = 500
_SOS_SUFFIXES = ("sosno", "ref")


@dataclass(eq=False)
class Group:
    """A component with its namesakes in the other blocks of an indexed block.

    `name` is their name without indices, and `members` are their elements in order.
    """

    name: str
    components: list[Any] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    members: list[Any] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    def add(self, component: Any, members: list[Any], first_number: int) -> None:
        """Add an element to the group."""
        self.components.append(component)
        self.counts.append(len(members))
        self.members += members
        self.numbers += range(first_number, first_number + len(members))

    @cached_property
    def indices(self) -> list[Any]:
        """The Pyomo index of each member, once all are added."""
        return [member.index() for member in self.members]

    def shape(self) -> tuple[int, ...]:
        """An axis for the blocks and one for each index set, or one axis if they are ragged."""
        first, count = self.components[0], self.counts[0]
        if len(set(self.counts)) > 1:
            return (len(self.members),)
        outer = (len(self.components),) if len(self.components) > 1 else ()
        if not first.is_indexed():
            return outer
        sets = list(first.index_set().subsets())
        lengths = tuple(len(each) if each.isfinite() else 0 for each in sets)
        return outer + (lengths if math.prod(lengths) == count else (count,))


class Paths:
    """The names of blocks and components within one model. Pyomo's own are slow in bulk."""

    def __init__(self, model: Any) -> None:
        self._paths: dict[int, tuple[str, str]] = {id(model): ("", "")}

    def of_block(self, block: Any) -> tuple[str, str]:
        """The block's name and its pattern, each ending in a dot unless it is the model."""
        if id(block) not in self._paths:
            parent = block.parent_block()
            if parent is None:
                # A block that is solved alone may use variables from around it.
                self._paths[id(block)] = ("^.", "outer.")
            else:
                name, pattern = self.of_block(parent)
                local = block.parent_component().local_name
                self._paths[id(block)] = (f"{name}{block.local_name}.", f"{pattern}{local}.")
        return self._paths[id(block)]

    def of_component(self, component: Any) -> tuple[str, str]:
        """The component's name and its pattern."""
        block = component.parent_block()
        if block is None:
            raise ModelError(
                f"The model uses {component.name}, which is not a component of any model. "
                "Add it to the model."
            )
        name, pattern = self.of_block(block)
        return name + component.local_name, pattern + component.local_name


class Inventory:
    """The active parts of a model. Variables and mutable parameters are numbered as `symbols`."""

    def __init__(self, model: Any, *, with_parameters: bool) -> None:
        require_concrete(model)
        self.model = model
        self.paths = Paths(model)
        self.symbols: list[Any] = []
        self.number_of: dict[int, int] = {}
        self.variables: dict[str, Group] = {}
        self.parameters: dict[str, Group] = {}
        self.constraints: dict[str, Group] = {}
        self.objectives: list[Any] = []
        self.row_count = 0
        self._with_parameters = with_parameters
        self._seen: set[int] = set()
        self._crowded: set[int] = set()
        for block in active_blocks(model):
            components = list(block.component_objects(descend_into=False))
            if len(components) > _MOST_COMPONENTS:
                self._crowded.add(id(block))
            for component in components:
                self._take(component)
        self._check_objectives()

    def admit(self, symbol: Any) -> int:
        """Number a symbol from outside the active blocks, or one that Pyomo made only on use."""
        component = symbol.parent_component()
        if component is None:
            raise ModelError("The model uses a variable that was deleted from it.")
        if id(component) not in self._seen:
            self._take(component)
        if id(symbol) not in self.number_of:
            self._add_symbols(component, [symbol])
        return self.number_of[id(symbol)]

    def _take(self, component: Any) -> None:
        kind = component.ctype
        if kind is pyo.Var:
            if not component.is_reference():
                self._seen.add(id(component))
                self._add_symbols(component, list(component.values()))
        elif kind is pyo.Param:
            if self._with_parameters and component.mutable and not component.is_reference():
                self._seen.add(id(component))
                self._add_symbols(component, _numeric_elements(component))
        elif kind is pyo.Constraint:
            self._add_rows(component, self._unseen(component))
        elif kind is pyo.Objective:
            self.objectives += self._unseen(component)
        else:
            _refuse_unknown(component)

    def _unseen(self, component: Any) -> list[Any]:
        """The active elements, each once although a Reference may show it again."""
        if not component.active:
            return []
        seen = self._seen
        members = [m for m in component.values() if m.active and id(m) not in seen]
        seen.update(map(id, members))
        return members

    def _add_rows(self, shown_by: Any, members: list[Any]) -> None:
        by_owner: dict[int, list[Any]] = {}
        for member in members if shown_by.is_reference() else ():
            by_owner.setdefault(id(member.parent_component()), []).append(member)
        for own in by_owner.values() or filter(None, [members]):
            component = own[0].parent_component()
            self._group(self.constraints, component).add(component, own, self.row_count)
            self.row_count += len(own)

    def _add_symbols(self, component: Any, members: list[Any]) -> None:
        if members:
            groups = self.parameters if members[0].is_parameter_type() else self.variables
            first = len(self.symbols)
            self._group(groups, component).add(component, members, first)
            self.symbols += members
            self.number_of.update(
                zip(map(id, members), range(first, len(self.symbols)), strict=True)
            )

    def _group(self, groups: dict[str, Group], component: Any) -> Group:
        pattern = self.paths.of_component(component)[1]
        if self._crowded and groups is not self.parameters and not component.is_indexed():
            block = component.parent_block()
            if id(block) in self._crowded:
                plural = "variables" if groups is self.variables else "constraints"
                pattern = self.paths.of_block(block)[1] + plural
        return groups.get(pattern) or groups.setdefault(pattern, Group(pattern))

    def _check_objectives(self) -> None:
        """Objectives of blocks side by side are added up. Any other two are rivals."""
        holders: dict[int, Any] = {}
        for objective in self.objectives:
            rival = holders.setdefault(id(objective.parent_block()), objective)
            if objective.sense != self.objectives[0].sense:
                rival = self.objectives[0]
            if rival is not objective:
                raise _rivals(rival, objective)
        for objective in self.objectives:
            for block in _ancestors(objective.parent_block()):
                if id(block) in holders:
                    raise _rivals(holders[id(block)], objective)


def require_concrete(model: Any) -> None:
    """Refuse anything but a constructed model or one block of it."""
    if not isinstance(model, BlockData):
        kernel = type(model).__module__.startswith("pyomo.core.kernel")
        what = "a pyomo.kernel block" if kernel else f"a {type(model).__name__}"
        raise InputError(f"Expected a Pyomo ConcreteModel or one of its blocks, not {what}.")
    if not model.parent_component().is_constructed():
        raise InputError("The Pyomo model is abstract. Pass model.create_instance(data) instead.")


def active_blocks(model: Any) -> Iterable[Any]:
    """The model, even if it is deactivated, and the active blocks within it."""
    return [model, *model.component_data_objects(pyo.Block, active=True)]


def _ancestors(block: Any) -> Iterator[Any]:
    while (block := block.parent_block()) is not None:
        yield block


def _rivals(first: Any, second: Any) -> ModelError:
    return ModelError(
        f"The objectives {first.name} and {second.name} are both active. Deactivate one. "
        "Only objectives of one sense in blocks side by side are added up."
    )


def _numeric_elements(parameter: Any) -> list[Any]:
    """The elements that hold a finite number. A large sparse parameter is not filled in."""
    is_full = parameter.index_set().isfinite() and (
        len(parameter) <= 10_000 or len(parameter) <= 4 * len(list(parameter.sparse_keys()))
    )
    elements = parameter.values() if is_full else parameter.sparse_values()
    return [element for element in elements if is_finite_number(element(exception=False))]


def is_finite_number(value: Any) -> bool:
    """Tell whether a value is a number, and finite."""
    return (value.__class__ in native_numeric_types or hasattr(value, "__float__")) and (
        math.isfinite(value)
    )


def _refuse_unknown(component: Any) -> None:
    kind = component.ctype.__name__
    if component.ctype is pyo.Suffix:
        if not (component.local_name in _SOS_SUFFIXES and component.active and len(component)):
            return
        kind = "SOSConstraint"
    elif isinstance(component, ActiveComponent):
        if component.ctype in _UNDERSTOOD or not component.active:
            return
        if hasattr(component, "values") and not any(each.active for each in component.values()):
            return
    elif kind not in _REMEDIES:
        return
    remedy = _REMEDIES.get(kind, "Replace it with algebraic constraints, or deactivate it.")
    raise ModelError(f"An OptiGraph cannot hold the {kind} {component.name}.\n{remedy}")
