"""Members: stored models that a parent holds by reference.

In the parent a member is a *stand-in*: a subgraph of one node, with a free variable for each of
the member's arrays that a link uses. So a parent is a small, ordinary graph, but no whole model.
Its *twin* is the plain graph in which each stand-in has given way to its member.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from workbench.model.arrays import Shape
from workbench.model.errors import ModelError
from workbench.model.expression import Combination
from workbench.model.names import resolve
from workbench.model.pieces import Operand
from workbench.model.symbols import Symbol, Variable

if TYPE_CHECKING:
    from workbench.model.graph import OptiGraph

INTERFACE = "interface"

Handover = Callable[["OptiGraph"], "OptiGraph"]
_HANDOVER: ContextVar[Handover | None] = ContextVar("handover", default=None)


@runtime_checkable
class Stored(Protocol):
    """A stored version, as far as a parent needs it."""

    @property
    def record(self) -> Any:
        """The version."""

    def variable_shapes(self) -> Mapping[str, Shape]:
        """Return the shape of each array of variables, by its full name."""


def is_member(graph: OptiGraph) -> bool:
    """Tell whether a graph stands in for a stored model."""
    reference = graph.metadata.get("member")
    return isinstance(reference, dict) and "model" in reference and "content" in reference


def members_of(graph: OptiGraph) -> dict[str, OptiGraph]:
    """Return the stand-ins in a graph, by their paths."""
    return {path[:-1]: found for path, found in graph._walk() if is_member(found)}


def require_plain(graph: OptiGraph) -> None:
    """Refuse to take a parent for the whole model."""
    if members := members_of(graph):
        first = next(iter(members)) or graph.name
        raise ModelError(
            f"{graph.name!r} holds only a reference to the stored model {first!r}, so it is no "
            "whole model.\nSave it, and use Workbench.solve. "
            "Workbench.load gives the plain graph, and a run's whole() its result."
        )


def stand_in(name: str, reference: dict[str, Any], shapes: Mapping[str, Shape]) -> OptiGraph:
    """Return a new stand-in, which has no variable yet."""
    from workbench.model.graph import OptiGraph

    graph = OptiGraph(name, kind="member")
    graph.metadata["member"], graph._member_shapes = reference, shapes
    graph.add_node(INTERFACE, kind="member")
    return graph


def stand_in_of(stored: object) -> OptiGraph:
    """Return a new stand-in for a stored version."""
    if not isinstance(stored, Stored):
        kind = type(stored).__name__
        raise ModelError(f"A subgraph must be an OptiGraph or a stored model, not {kind}.")
    record = stored.record
    if record.members:
        raise ModelError(
            f"{record} has members of its own, and so cannot be one.\n"
            "Add its members to this graph, or nest the plain graph that Workbench.load gives."
        )
    return stand_in(record.model, record.reference(), stored.variable_shapes())


def interface_of(member: OptiGraph) -> dict[str, Variable]:
    """Return a stand-in's variables, by their full names in the member."""
    symbols = member._families[INTERFACE]._symbols
    return {name: symbol for name, symbol in symbols.items() if isinstance(symbol, Variable)}


def member_at(graph: OptiGraph, name: str) -> tuple[OptiGraph, str] | None:
    """Return the stand-in that a name leads into, if any, and the rest of the name."""
    if not isinstance(name, str):
        return None
    if is_member(graph):
        return graph, name.removeprefix(f"{INTERFACE}.") if _is_own(graph, name) else name
    cut = -1
    while (cut := name.find("/", cut + 1)) >= 0:
        below = graph._subgraphs.get(name[:cut])
        if below is not None and (found := member_at(below, name[cut + 1 :])):
            return found
    return None


def _is_own(member: OptiGraph, name: str) -> bool:
    return name.removeprefix(f"{INTERFACE}.") in interface_of(member)


def member_variable(member: OptiGraph, name: str) -> Variable:
    """Return the stand-in for a variable of the member, which is made on first use."""
    made, shapes = interface_of(member), member._member_shapes
    if shapes is None or name in made:
        return resolve(name, made.items(), "linked variable")
    name = name if name in shapes else resolve(name, ((n, n) for n in shapes), "variable")
    if name in made:
        return made[name]
    return member._families[INTERFACE].add_variable(name, shape=tuple(shapes[name]))


def check_stand_ins(members: Mapping[str, OptiGraph]) -> None:
    """Refuse a change to a stand-in, since the member would not have it."""
    for path, member in members.items():
        node = member._families.get(INTERFACE)
        is_bare = node is not None and len(member._families) == 1 and not node._constraints
        is_bare = is_bare and not (member._subgraphs or member._links or member._symbols)
        if (
            not path
            or node is None
            or not is_bare
            or not all(map(_is_free, node._symbols.values()))
        ):
            raise ModelError(
                f"The member {path or member.name!r} is a stored model, which its parent cannot "
                "change.\nUse the parent's link to bound, fix or constrain its variables, or save "
                "another version of it."
            )


def _is_free(symbol: Symbol) -> bool:
    if not isinstance(symbol, Variable) or symbol._is_copy or symbol._integer.any():
        return False
    is_bounded = np.isfinite([symbol._lower, symbol._upper, symbol._fixed]).any()
    return not is_bounded


def expand(parent: OptiGraph, graphs: Iterable[OptiGraph]) -> None:
    """Turn a parent into its twin, given its members' graphs in the order of `members_of`."""
    members = members_of(parent)
    check_stand_ins(members)
    real: dict[Symbol, Symbol] = {}
    costs = []
    for (path, member), graph in zip(members.items(), graphs, strict=True):
        symbols = dict(graph._named_symbols())
        for name, variable in interface_of(member).items():
            if not isinstance(symbols.get(name), Variable) or symbols[name].shape != variable.shape:
                raise ModelError(
                    f"The member {path!r} has no variable {name!r} of shape {variable.shape}.\n"
                    "Take a member's variables from its method variable."
                )
            real[variable] = symbols[name]
        costs += [(graph, *named) for named in member._families[INTERFACE]._objectives.items()]
        graph.metadata |= {k: v for k, v in member.metadata.items() if k != "member"}
        _swap(member, graph)
    _redirect_links(parent, real)
    for graph, name, cost in costs:
        body = _redirected(cost.body, real)
        terms = Combination((), body.constant, list(body.pieces))
        graph._share_objective(terms, cost.sense, f"{name} of {parent.name}", False)


def withdraw(subgraphs: Iterable[OptiGraph], *, is_linked: bool) -> list[OptiGraph]:
    """Put stand-ins in the place of whole subgraphs of one graph. Their references are to come."""
    stand_ins = []
    linked: dict[Symbol, tuple[OptiGraph, str]] = {}
    for graph in subgraphs:
        variables = {n: s for n, s in graph._named_symbols() if isinstance(s, Variable)}
        shapes = {name: variable.shape for name, variable in variables.items()}
        member = stand_in(graph.name, {"model": None, "content": None}, shapes)
        linked |= {variable: (member, name) for name, variable in variables.items()}
        _swap(graph, member)
        stand_ins.append(member)
    for root in {member.root for member in stand_ins if is_linked}:
        links = (link for _, graph in root._walk() for link in graph._links.values())
        sources = (s for link in links for piece in link._body.pieces for s in piece.sources)
        _redirect_links(root, {s: member_variable(*linked[s]) for s in sources if s in linked})
    return stand_ins


def finished(subgraph: OptiGraph) -> OptiGraph:
    """Declare a nested graph complete, before any link uses it, and return the graph to link to.

    That is the graph itself, unless a composed model is being built: then it goes to the store at
    once, and so a builder never holds all its subgraphs.
    """
    handover = _HANDOVER.get()
    return subgraph if handover is None else handover(subgraph)


@contextmanager
def handing_over(handover: Handover) -> Iterator[None]:
    """Have `finished` call `handover` inside the block."""
    token = _HANDOVER.set(handover)
    try:
        yield
    finally:
        _HANDOVER.reset(token)


def _swap(old: OptiGraph, new: OptiGraph) -> None:
    holder = old._parent
    assert holder is not None
    new._name, new._parent, old._parent = old.name, holder, None
    holder._subgraphs[old.name] = new
    new._changed()


def _redirect_links(root: OptiGraph, instead: Mapping[Symbol, Symbol]) -> None:
    for _, graph in root._walk() if instead else ():
        for link in graph._links.values():
            link._body = _redirected(link._body, instead)


def _redirected(body: Operand, instead: Mapping[Symbol, Symbol]) -> Operand:
    if not any(source in instead for piece in body.pieces for source in piece.sources):
        return body
    pieces = [p._replace(sources=tuple(instead.get(s, s) for s in p.sources)) for p in body.pieces]
    return Operand(body.constant, pieces)
