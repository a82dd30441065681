"""The data behind the report's graph: what a click on a node shows."""

from __future__ import annotations

import base64
import gzip
from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.topology import Block
from workbench.outputs import to_json
from workbench.reports.colours import NOTHING, Colouring
from workbench.reports.subject import Subject


def explorer_data(subject: Subject, colourings: Sequence[Colouring]) -> str:
    """The columns that report.js reads, as gzipped JSON in base64.

    Names are given by their blocks and positions as differences, which keeps the file small.
    """
    columns, result = subject.columns, subject.result
    topology, problem = columns.topology, columns.problem
    data = {
        "nodeBlocks": _blocks(topology.families),
        "variableBlocks": _blocks(columns.variables),
        "rowBlocks": _blocks(columns.constraints),
        "facts": {"kind": topology.node_kinds()} | _facts(subject),
        "variableNode": _steps(columns.variable_node),
        "rowNode": _steps(columns.row_node),
        "rowEdge": _steps(columns.row_edge),
        "edgeSizes": np.diff(topology.edge_start),
        "edgeNodes": _steps(topology.edge_nodes),
        "objectiveNode": _steps(columns.objective_node),
        "objectives": columns.objective_algebra(np.arange(len(columns.objective_node))),
        "rows": columns.row_algebra(np.arange(problem.row_count)),
        "lower": _rounded(problem.lower),
        "upper": _rounded(problem.upper),
        "values": _rounded(result.primal) if result and subject.is_solved else [],
        "duals": _rounded(result.duals) if result and subject.is_solved else [],
        "nothing": NOTHING,
        "colourings": [
            {key: getattr(own, key) for key in ("title", "codes", "palette", "labels", "limits")}
            for own in colourings
        ],
    }
    return base64.b64encode(
        gzip.compress(to_json(data).encode(), mtime=0, compresslevel=6)
    ).decode()


def _blocks(blocks: Sequence[Block]) -> list[Any]:
    return [[block.name, block.shape, block.stop] for block in blocks]


def _steps(positions: Ints) -> Ints:
    return np.diff(positions, prepend=0)


def _rounded(values: Floats) -> list[float]:
    """Five digits, and 0 for what is only a solver's noise."""
    cleaned = np.where(np.abs(values) < 1e-7, 0.0, values)
    return [float(f"{value:.5g}") for value in cleaned.tolist()]


def _facts(subject: Subject) -> dict[str, Any]:
    attributes = subject.columns.topology.attributes()
    facts: dict[str, Any] = {
        name: attributes[name] for name in ("source_id", "name", "period") if name in attributes
    }
    if subject.partition is not None:
        facts["part"] = subject.partition.assignment
    return facts | {name: _rounded(values) for name, values in subject.shown_figures().items()}
