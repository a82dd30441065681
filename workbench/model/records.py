"""A graph as plain data: one record for each family, of a JSON header and flat arrays.

This is what stores keep, so its layout is part of the store format. The first record holds the
hierarchy. Symbols are referred to by their number in the order of the records. The keys
`labels` and `ties` are written only where there are any, so other models keep their content hash.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.model.algebra import expression_texts
from workbench.model.arrays import as_positions, as_shape, element_name
from workbench.model.axes import Axes, Axis, has_labels
from workbench.model.constraints import Constraint, Objective
from workbench.model.copies import copy_of
from workbench.model.errors import ModelError
from workbench.model.family import NodeFamily
from workbench.model.graph import OptiGraph
from workbench.model.part import require_self_contained
from workbench.model.pieces import Operand, Piece
from workbench.model.stored_labels import decode_labels, encode_labels
from workbench.model.symbols import Parameter, Symbol, Variable
from workbench.model.tables import Column
from workbench.model.template import Template


@dataclass(frozen=True, eq=False)
class FamilyRecord:
    """`kind` is graphs, parameters, table, nodes or links. `algebra` is only for people to read.

    Arrays are flat, and hold booleans, int32, int64 or float64.
    """

    name: str
    kind: str
    algebra: str
    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def to_records(graph: OptiGraph) -> list[FamilyRecord]:
    """Everything that the graph holds.

    Parameters
    ----------
    graph : OptiGraph

    Returns
    -------
    list of FamilyRecord
    """
    require_self_contained(graph)
    return list(_Encoder(graph).records())


def from_records(records: Sequence[FamilyRecord]) -> OptiGraph:
    """The graph that `to_records` described.

    Parameters
    ----------
    records : sequence of FamilyRecord

    Returns
    -------
    OptiGraph

    Raises
    ------
    ModelError
        If the records are damaged.
    """
    try:
        return _Decoder().graph(records)
    except ModelError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ModelError(f"The model's records are damaged: {error!r}.") from error


def records_equal(first: Sequence[FamilyRecord], second: Sequence[FamilyRecord]) -> bool:
    """Whether both describe the same graph, bit for bit."""
    return len(first) == len(second) and all(
        (a.name, a.kind, a.header, a.arrays.keys()) == (b.name, b.kind, b.header, b.arrays.keys())
        and all(array.tobytes() == b.arrays[key].tobytes() for key, array in a.arrays.items())
        for a, b in zip(first, second, strict=True)
    )


class _Encoder:
    def __init__(self, root: OptiGraph) -> None:
        self._graphs = list(root._walk())
        self._numbers = {graph: number for number, (_, graph) in enumerate(self._graphs)}
        self._symbols = {symbol: n for n, (_, symbol) in enumerate(root._named_symbols())}
        self._arrays: dict[str, NDArray[Any]] = {}

    def records(self) -> Iterator[FamilyRecord]:
        hierarchy = [
            {
                "name": graph.name,
                "kind": graph.kind,
                "parent": self._numbers[graph.parent] if path and graph.parent else None,
                "metadata": _plain(graph),
            }
            for path, graph in self._graphs
        ]
        yield self._record(self._graphs[0][1].name, "graphs", [], graphs=hierarchy)
        for number, (path, graph) in enumerate(self._graphs):
            if graph._symbols:
                symbols = [self._symbol(symbol) for symbol in graph._symbols.values()]
                yield self._record(
                    f"{path}parameters", "parameters", [], graph=number, symbols=symbols
                )
            for name, table in graph._tables.items():
                columns = self._columns(table)
                yield self._record(
                    path + name, "table", [], graph=number, table=name, columns=columns
                )
            for family in graph._families.values():
                yield self._family(path, number, family)
            for name, link in graph._links.items():
                rows = self._constraint(link)
                yield self._record(
                    path + name, "links", [_first_row(link)], graph=number, link=rows
                )

    def _record(self, name: str, kind: str, lines: list[str], **header: Any) -> FamilyRecord:
        arrays, self._arrays = self._arrays, {}
        return FamilyRecord(name, kind, "\n".join(filter(None, lines)), header, arrays)

    def _family(self, path: str, graph: int, family: NodeFamily) -> FamilyRecord:
        lines = [
            f"{'minimize' if objective.sense > 0 else 'maximize'} {text}"
            for objective in family._objectives.values()
            for text in expression_texts(objective.body, min(family.size, 1), None)
        ]
        description = {
            "name": family.name,
            "kind": family.kind,
            "shape": list(family.shape),
            "attributes": self._columns(family._attributes),
            "homes": [self._numbers[home] for home in family._homes],
            "home_index": self._positions(family._home_index),
            **self._labels(family._axes),
        }
        return self._record(
            path + family.name,
            "nodes",
            lines + [_first_row(constraint) for constraint in family._constraints.values()],
            graph=graph,
            family=description,
            symbols=[self._symbol(symbol) for symbol in family._symbols.values()],
            constraints=[self._constraint(c) for c in family._constraints.values()],
            objectives=[self._objective(*named) for named in family._objectives.items()],
        )

    def _objective(self, name: str, objective: Objective) -> dict[str, Any]:
        fields = {"name": name, "sense": objective.sense, "body": self._body(objective.body)}
        ties = [[self._numbers[tie._owner._graph()], tie.name] for tie in objective.ties]
        return {**fields, "ties": ties} if ties else fields

    def _labels(self, axes: Axes, owner: object = None) -> dict[str, Any]:
        """For each axis: None, the number of the family's axis that it is, or its own labels."""
        if not has_labels(axes):
            return {}
        known = owner._axes if isinstance(owner, NodeFamily) else ()

        def entry(axis: Axis) -> Any:
            if axis.labels is None:
                return None
            if axis in known:
                return known.index(axis)
            return {"levels": encode_labels(axis.labels, self._array), "picked": axis.is_picked}

        return {"labels": [entry(axis) for axis in axes]}

    def _array(self, array: NDArray[Any]) -> str:
        key = str(len(self._arrays))
        self._arrays[key] = array
        return key

    def _positions(self, positions: NDArray[Any] | None) -> str | None:
        return None if positions is None else self._array(positions.astype(np.int32))

    def _columns(self, columns: Mapping[str, Column]) -> list[dict[str, Any]]:
        return [
            {"name": name, "text": column.tolist()}
            if column.dtype == object
            else {"name": name, "array": self._array(column)}
            for name, column in columns.items()
        ]

    def _symbol(self, symbol: Symbol) -> dict[str, Any]:
        fields = {"name": symbol.name, "shape": list(symbol.shape)}
        fields |= self._labels(symbol._axes, symbol._owner)
        if isinstance(symbol, Parameter):
            return {**fields, "values": self._array(symbol._values)}
        assert isinstance(symbol, Variable)
        arrays = {key: self._array(getattr(symbol, f"_{key}")) for key in _VARIABLE_ARRAYS}
        return {**fields, "nodes": self._positions(symbol._nodes), **arrays}

    def _constraint(self, constraint: Constraint) -> dict[str, Any]:
        return {
            "name": constraint.name,
            "shape": list(constraint.shape),
            "lower": self._array(constraint._bounds[0]),
            "upper": self._array(constraint._bounds[1]),
            "nodes": self._positions(constraint._nodes),
            "body": self._body(constraint._body),
            **self._labels(constraint._axes, constraint._owner),
        }

    def _body(self, body: Operand) -> dict[str, Any]:
        pieces = [
            {
                "template": [list(step) for step in piece.template.steps],
                "sources": [self._symbols[source] for source in piece.sources],
                "indices": [self._positions(index) for index in piece.indices],
                "parameters": [self._array(values) for values in piece.parameters],
                "coefficients": self._array(piece.coefficients),
                "rows": self._positions(piece.rows),
            }
            for piece in body.pieces
        ]
        return {"constant": self._array(body.constant), "pieces": pieces}


_VARIABLE_ARRAYS = ("lower", "upper", "start", "integer", "fixed")


def _plain(graph: OptiGraph) -> Any:
    def convert(value: object) -> object:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise TypeError(f"{value!r:.60} is not JSON data")

    try:
        return json.loads(json.dumps(graph.metadata, default=convert)) if graph.metadata else {}
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The metadata of {graph.name!r} cannot be kept: {error}. "
            "Use text, numbers, lists and dictionaries."
        ) from None


def _first_row(constraint: Constraint) -> str:
    size = len(constraint._body.constant)
    if not size:
        return ""
    text = expression_texts(constraint._body, 1, constraint._bounds)[0]
    more = f"  (the first of {size:,} rows)" if size > 1 else ""
    return f"{element_name(constraint.name, constraint.shape, 0)}: {text}{more}"


class _Decoder:
    def __init__(self) -> None:
        self._graphs: list[OptiGraph] = []
        self._symbols: list[Symbol] = []
        self._tied: list[tuple[Objective, Any]] = []
        self._templates: dict[str, Template] = {}
        self._arrays: Mapping[str, NDArray[Any]] = {}

    def graph(self, records: Sequence[FamilyRecord]) -> OptiGraph:
        for entry in records[0].header["graphs"]:
            graph = OptiGraph(entry["name"], kind=entry["kind"])
            graph.metadata = json.loads(json.dumps(entry["metadata"]))
            if self._graphs:
                self._graphs[entry["parent"]].add_subgraph(graph)
            self._graphs.append(graph)
        # Rows may use symbols of later records, so all symbols are made first.
        owners = [self._declare(record) for record in records[1:]]
        for record, owner in zip(records[1:], owners, strict=True):
            self._arrays = record.arrays
            if isinstance(owner, NodeFamily):
                self._fill(owner, record.header)
            elif record.kind == "links":
                link = self._constraint(owner, record.header["link"])
                owner._links[link.name] = link
        for objective, ties in self._tied:
            objective.ties = tuple(self._graphs[graph]._links[name] for graph, name in ties)
            for tie in objective.ties:
                copy_of(tie)._is_copy = True
        return self._graphs[0]

    def _declare(self, record: FamilyRecord) -> NodeFamily | OptiGraph:
        self._arrays, header = record.arrays, record.header
        graph = self._graphs[header["graph"]]
        owner = self._family(graph, header["family"]) if record.kind == "nodes" else graph
        if record.kind == "table":
            graph.set_table(header["table"], self._columns(header["columns"]))
        elif record.kind not in ("nodes", "parameters", "links"):
            raise ValueError(f"unknown kind of record {record.kind}")
        for entry in header.get("symbols", ()):
            symbol = self._symbol(owner, entry)
            if symbol.shape:
                symbol._axes = self._axes(entry, owner)
            owner._symbols[symbol.name] = symbol
            self._symbols.append(symbol)
        return owner

    def _family(self, graph: OptiGraph, entry: Mapping[str, Any]) -> NodeFamily:
        shape = tuple(entry["shape"])
        attributes = {k: v.reshape(shape) for k, v in self._columns(entry["attributes"]).items()}
        family = graph.add_nodes(entry["name"], shape, kind=entry["kind"], attributes=attributes)
        family._axes = self._axes(entry, None) or family._axes
        family._homes = tuple(self._graphs[number] for number in entry["homes"])
        family._home_index = self._positions(entry["home_index"], family.size, len(family._homes))
        return family

    def _fill(self, family: NodeFamily, header: Mapping[str, Any]) -> None:
        for entry in header["constraints"]:
            family._constraints[entry["name"]] = self._constraint(family, entry)
        for entry in header["objectives"]:
            body = self._body(entry["body"], family.size)
            objective = Objective(body, 1 if entry["sense"] > 0 else -1)
            family._objectives[entry["name"]] = objective
            if "ties" in entry:
                self._tied.append((objective, entry["ties"]))

    def _axes(self, entry: Mapping[str, Any], owner: object) -> Axes:
        known = owner._axes if isinstance(owner, NodeFamily) else ()
        if "labels" not in entry:
            is_like_owner = known and tuple(entry["shape"]) == owner.shape  # type: ignore[attr-defined]
            return known if is_like_owner and not has_labels(known) else ()
        axes = []
        for own, length in zip(entry["labels"], entry["shape"], strict=True):
            if isinstance(own, dict):
                axis = Axis(decode_labels(own["levels"], self._arrays), bool(own["picked"]))
            else:
                axis = Axis() if own is None else known[own]
            if axis.labels is not None and len(axis.labels) != length:
                raise ValueError("an axis and its labels differ in length")
            axes.append(axis)
        return tuple(axes)

    def _array(self, key: str, size: int, dtype: type = np.float64) -> NDArray[Any]:
        return np.array(self._arrays[key], dtype).reshape(size)

    def _positions(self, key: str | None, size: int, count: int) -> Any:
        if key is None:
            return None
        return as_positions(self._arrays[key], count, "A stored array").reshape(size)

    def _columns(self, entries: Sequence[Mapping[str, Any]]) -> dict[str, Column]:
        return {
            e["name"]: np.array(e["text"], object) if "text" in e else self._arrays[e["array"]]
            for e in entries
        }

    def _symbol(self, owner: NodeFamily | OptiGraph, entry: Mapping[str, Any]) -> Symbol:
        shape = as_shape(entry["shape"], "A stored shape")
        size = math.prod(shape)
        if "values" in entry:
            return Parameter(
                owner, entry["name"], self._array(entry["values"], size).reshape(shape)
            )
        if not isinstance(owner, NodeFamily):
            raise ValueError("a variable outside a node family")
        variable = Variable(
            owner,
            entry["name"],
            shape,
            self._positions(entry["nodes"], size, owner.size),
            self._array(entry["lower"], size),
            self._array(entry["upper"], size),
            self._array(entry["start"], size),
            self._array(entry["integer"], size, bool),
        )
        variable._fixed = self._array(entry["fixed"], size)
        return variable

    def _constraint(self, owner: NodeFamily | OptiGraph, entry: Mapping[str, Any]) -> Constraint:
        shape = as_shape(entry["shape"], "A stored shape")
        size = math.prod(shape)
        bounds = (self._array(entry["lower"], size), self._array(entry["upper"], size))
        is_link = isinstance(owner, OptiGraph)
        nodes = None if is_link else self._positions(entry["nodes"], size, len(owner))  # type: ignore[arg-type]
        body = self._body(entry["body"], size)
        return Constraint(
            owner, entry["name"], shape, body, bounds, nodes, self._axes(entry, owner)
        )

    def _body(self, entry: Mapping[str, Any], size: int) -> Operand:
        pieces = [self._piece(piece, size) for piece in entry["pieces"]]
        return Operand(self._array(entry["constant"], size), pieces)

    def _piece(self, entry: Mapping[str, Any], row_count: int) -> Piece:
        key = repr(entry["template"])
        if key not in self._templates:
            self._templates[key] = Template.from_data(entry["template"])
        template = self._templates[key]
        slots = (template.variable_slots, template.parameter_slots)
        if slots != (len(entry["sources"]), len(entry["parameters"])):
            raise ValueError("a template's slots and its arrays differ")
        size = row_count if entry["rows"] is None else len(self._arrays[entry["rows"]])
        sources = tuple(self._symbols[number] for number in entry["sources"])
        return Piece(
            template,
            sources,
            tuple(
                self._positions(index, size, source.size)
                for index, source in zip(entry["indices"], sources, strict=True)
            ),
            tuple(self._array(values, size) for values in entry["parameters"]),
            self._array(entry["coefficients"], size),
            self._positions(entry["rows"], size, row_count),
        )
