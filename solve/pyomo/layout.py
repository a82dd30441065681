"""Which node each variable of a Pyomo model goes to, and which subgraph each node."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from workbench.model.arrays import Ints, starts_of
from workbench.model.errors import InputError
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph

from .inventory import Group, Inventory
from .support import Names

NodeRule = Literal["auto", "blocks", "index", "variables"] | Callable[[Any], Hashable]
_RULES = ("auto", "blocks", "index", "variables")
# Beside blocks, the model's own variables stay in one node unless they are most, and over this.
_LARGEST_ROOT = 100


@dataclass(eq=False)
class _Family:
    """The nodes of one family, each with the block that it lies in."""

    name: str
    is_scalar: bool = False
    is_block: bool = False
    positions: dict[Hashable, int] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)
    blocks: list[Any] = field(default_factory=list)

    def nodes(self, block: Any, prefix: str, labels: list[Any]) -> list[int]:
        """The node of each label within a block, made if it is new."""
        positions, known = self.positions, len(self.positions)
        key = id(block)
        found = [positions.setdefault((key, label), len(positions)) for label in labels]
        if len(positions) > known:
            new = {node: label for node, label in zip(found, labels, strict=True) if node >= known}
            self.sources += [f"{prefix}{label}" for label in new.values()]
            self.blocks += [block] * len(new)
        return found


@dataclass(frozen=True, eq=False)
class Layout:
    """Nodes are counted through `families`. A symbol that is a parameter has the node -1."""

    families: list[NodeFamily]
    starts: Ints
    symbol_node: Ints
    block_families: frozenset[NodeFamily]

    def family_numbers(self, nodes: Ints) -> Ints:
        """Return the family that each node is in."""
        return np.searchsorted(self.starts[1:], nodes, side="right")


def lay_out(graph: OptiGraph, inventory: Inventory, rule: NodeRule) -> Layout:
    """Add the nodes and subgraphs to `graph`."""
    if not callable(rule) and rule not in _RULES:
        raise InputError(
            f"nodes must be one of {', '.join(_RULES)}, or a function of a variable, not {rule!r}."
        )
    planner = _Planner(inventory, rule)
    placed = [planner.place(group) for group in inventory.variables.values()]
    plans = list(planner.families.values())
    names = Names()
    families = []
    for plan in plans:
        shape = () if plan.is_scalar and len(plan.sources) == 1 else (len(plan.sources),)
        attributes = {"source_id": np.array(plan.sources, object).reshape(shape)}
        families.append(graph.add_nodes(names.claim(plan.name), shape, attributes=attributes))
    starts = starts_of([family.size for family in families])
    first_node = dict(zip(plans, starts.tolist(), strict=False))
    symbol_node = np.full(len(inventory.symbols), -1)
    for group, (plan, nodes) in zip(inventory.variables.values(), placed, strict=True):
        symbol_node[group.numbers] = np.array(nodes) + first_node[plan]
    _nest(graph, inventory.model, dict(zip(families, plans, strict=True)))
    of_blocks = frozenset(f for f, plan in zip(families, plans, strict=True) if plan.is_block)
    return Layout(families, starts, symbol_node, of_blocks)


class _Planner:
    def __init__(self, inventory: Inventory, rule: NodeRule) -> None:
        self.inventory, self.rule = inventory, rule
        self.families: dict[Hashable, _Family] = {}
        groups = inventory.variables.values()
        total = sum(len(group.members) for group in groups)
        own = sum(len(group.members) for group in groups if self._is_at_root(group))
        self._splits_root = own == total or own > max(total / 2, _LARGEST_ROOT)

    def place(self, group: Group) -> tuple[_Family, list[int]]:
        """The family of a group of variables, and the node of each."""
        if callable(self.rule):
            return self._by_rule(group, self.rule)
        splits = self.rule == "auto" and self._splits_root and self._is_at_root(group)
        if splits or self.rule in ("index", "variables"):
            return self._by_index(group)
        return self._by_block(group)

    def _is_at_root(self, group: Group) -> bool:
        return group.components[0].parent_block() is self.inventory.model

    def _family(self, key: Hashable, name: str, **traits: Any) -> _Family:
        return self.families.get(key) or self.families.setdefault(key, _Family(name, **traits))

    def _by_rule(self, group: Group, rule: Callable[[Any], Hashable]) -> tuple[_Family, list[int]]:
        labels = [rule(variable) for variable in group.members]
        for variable, label in zip(group.members, labels, strict=True):
            if not isinstance(label, Hashable):
                raise InputError(
                    f"The rule for nodes gave {label!r:.60} for {variable.name}. "
                    "Return a label such as a number, a text or a tuple."
                )
        family = self._family("node", "node")
        return family, family.nodes(self.inventory.model, "", labels)

    def _by_block(self, group: Group) -> tuple[_Family, list[int]]:
        paths = self.inventory.paths
        name, pattern = paths.of_block(group.components[0].parent_block())
        family = self._family(
            pattern, pattern[:-1] or "model", is_scalar="[" not in name, is_block=True
        )
        nodes: list[int] = []
        for component, count in zip(group.components, group.counts, strict=True):
            block = component.parent_block()
            nodes += family.nodes(block, paths.of_block(block)[0][:-1] or "model", [""]) * count
        return family, nodes

    def _by_index(self, group: Group) -> tuple[_Family, list[int]]:
        """Variables over the same sets share a node for each index; a scalar has its own."""
        paths, first = self.inventory.paths, group.components[0]
        pattern = paths.of_block(first.parent_block())[1]
        sets = list(first.index_set().subsets()) if first.is_indexed() else []
        if not sets:
            family = self._family((pattern, "scalar"), f"{pattern}scalar")
        elif self.rule != "variables" and all(map(_is_named, sets)):
            name = pattern + "_".join(each.local_name for each in sets)
            family = self._family((pattern, *(paths.of_component(s)[1] for s in sets)), name)
        else:
            family = self._family((group.name,), group.name)
        nodes: list[int] = []
        for component, count in zip(group.components, group.counts, strict=True):
            labels = group.indices[len(nodes) : len(nodes) + count]
            if not component.is_indexed():
                labels = [component.local_name]
            block = component.parent_block()
            nodes += family.nodes(block, paths.of_block(block)[0], labels)
        return family, nodes


def _is_named(index_set: Any) -> bool:
    """Whether the set is a component of a block, and not a list that one variable was given."""
    block = index_set.parent_block()
    return block is not None and block.component(index_set.local_name) is index_set


def _nest(graph: OptiGraph, model: Any, plans: dict[NodeFamily, _Family]) -> None:
    """Make a subgraph of each block that has nodes in blocks below it, or several of its own."""
    chains: dict[int, tuple[Any, ...]] = {id(model): ()}

    def chain(block: Any) -> tuple[Any, ...]:
        """The blocks from the model down to this one. One outside the model has none."""
        if id(block) not in chains:
            parent = block.parent_block()
            is_inside = parent is model or (parent is not None and bool(chain(parent)))
            chains[id(block)] = (*chain(parent), block) if is_inside else ()
        return chains[id(block)]

    containers: set[int] = set()
    for plan in plans.values():
        for block in {id(block): block for block in plan.blocks}.values():
            containers.update(map(id, chain(block)[:-1] if plan.is_block else chain(block)))
    if not containers:
        return
    # For each container, the nodes of each family that lie in each of its child containers.
    moves: dict[int, dict[NodeFamily, tuple[list[int], list[int]]]] = {}
    children: dict[int, dict[int, tuple[int, Any]]] = {}
    for family, plan in plans.items():
        for node, block in enumerate(plan.blocks):
            above = id(model)
            for step in chain(block):
                if id(step) in containers:
                    siblings = children.setdefault(above, {})
                    label, _ = siblings.setdefault(id(step), (len(siblings), step))
                    nodes, labels = moves.setdefault(above, {}).setdefault(family, ([], []))
                    nodes.append(node)
                    labels.append(label)
                    above = id(step)
    graphs = {id(model): graph}
    for above, siblings in children.items():
        arrays = {}
        for family, (nodes, labels) in moves[above].items():
            array = np.full(family.size, -1)
            array[nodes] = labels
            arrays[family] = array.reshape(family.shape)
        names = [block.local_name for _, block in siblings.values()]
        graphs.update(
            zip(siblings, graphs[above].group_nodes(names, arrays, kind="block"), strict=True)
        )
