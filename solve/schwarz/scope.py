"""The problem to be solved, with the part that owns each of its variables and rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.columns import Columns
from workbench.model.errors import InputError
from workbench.model.names import resolve
from workbench.model.part import GraphPart
from workbench.model.problem import Problem, Subproblem
from workbench.model.rows import Rows
from workbench.model.topology import Topology

from ..transforms.scaling import largest_coefficients, objective_unit

TREATMENTS = ("augmented", "primal", "dual")
AUGMENTED, PRIMAL, DUAL = range(3)


@dataclass(frozen=True, eq=False)
class Scope:
    """Variables and rows count in `problem`; nodes and edges count in the whole `topology`.

    `node_part` numbers the parts that have nodes from 0, and is -1 outside what is solved;
    `labels` are the user's numbers for them. A link belongs to the part of its first node.
    `row_family` counts the link families, and `row_scale` is a row's largest coefficient.
    `unit` is the size below which the objective counts as zero.
    """

    problem: Problem
    topology: Topology
    labels: Ints
    node_part: Ints
    variable_node: Ints
    objective_node: Ints
    row_node: Ints
    row_edge: Ints
    row_part: Ints
    row_family: Ints
    row_treatment: Ints
    row_scale: Floats
    family_count: int
    unit: float

    @property
    def part_count(self) -> int:
        return len(self.labels)

    def undivided(self) -> Scope:
        """Return the same problem as one part."""
        return replace(
            self,
            labels=self.labels[:1],
            node_part=np.minimum(self.node_part, 0),
            row_part=np.zeros_like(self.row_part),
        )

    def rows_of(self, is_inside: Bools) -> tuple[Bools, Bools]:
        """Mark the rows that lie within the marked nodes, and the links that leave them."""
        held = self.topology.nodes_inside(is_inside)
        is_inner = held == np.diff(self.topology.edge_start)
        # The appended False answers for the rows whose node or edge is -1.
        inner = np.append(is_inside, False)[self.row_node]
        inner |= np.append(is_inner, False)[self.row_edge]
        return inner, np.append((held > 0) & ~is_inner, False)[self.row_edge]


def scope_of(part: GraphPart, sub: Subproblem, assignment: Ints, treatment: object) -> Scope:
    """Work out who owns what."""
    columns, topology, problem = part.columns, part.columns.topology, sub.problem
    node_part = np.full(topology.node_count, -1)
    labels, node_part[part.nodes] = np.unique(assignment[part.nodes], return_inverse=True)
    row_node, row_edge = columns.row_node[sub.rows], columns.row_edge[sub.rows]
    is_link = row_edge >= 0
    anchor = row_node.copy()
    anchor[is_link] = topology.edge_nodes[topology.edge_start[row_edge[is_link]]]
    blocks = columns.row_index.block_numbers(sub.rows)
    row_family = np.zeros(len(blocks), np.int64)
    families, row_family[is_link] = np.unique(blocks[is_link], return_inverse=True)
    return Scope(
        problem,
        topology,
        labels,
        node_part,
        columns.variable_node[sub.variables],
        columns.objective_node[node_part[columns.objective_node] >= 0],
        row_node,
        row_edge,
        node_part[anchor],
        row_family,
        _treatments(columns, treatment)[blocks],
        _row_scales(problem),
        max(1, len(families)),
        objective_unit(problem),
    )


def link_sizes(links: Rows, x: Floats) -> Floats:
    """Return ½ Σ|term| for each link: for x = y, the size of either side."""
    sums: Floats = abs(links.linear) @ np.abs(x)
    for term in links.terms:
        sums += np.bincount(term.rows, np.abs(term.values(x)), len(sums))
    return sums / 2


def _treatments(columns: Columns, treatment: object) -> Ints:
    """Return the treatment of each block of rows."""
    codes = np.full(len(columns.constraints), AUGMENTED)
    if treatment is None:
        return codes
    if not isinstance(treatment, Mapping):
        codes[:] = _code(treatment)
        return codes
    link_names = set(columns.topology.link_names)
    links = [(b.name, n) for n, b in enumerate(columns.constraints) if b.name in link_names]
    for pattern, choice in treatment.items():
        found = [number for name, number in links if _fits(name, str(pattern))]
        codes[found or [resolve(str(pattern), links, "link family")]] = _code(choice)
    return codes


def _fits(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern) or fnmatchcase(name, f"*/{pattern}")


def _code(choice: object) -> int:
    if not isinstance(choice, str) or choice not in TREATMENTS:
        raise InputError(
            f"There is no treatment {choice!r}.\nUse one of {', '.join(TREATMENTS)}, or a "
            "dictionary that gives one for each family of links."
        )
    return TREATMENTS.index(choice)


def _row_scales(problem: Problem) -> Floats:
    largest = largest_coefficients(problem.constraints)
    for term in problem.constraints.terms:
        np.maximum.at(largest, term.rows, np.abs(term.coefficients))
    return np.where(largest > 0, largest, 1.0)
