"""Join members to a piece of their parent, by making each stand-in its member's own column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Ints, join, starts_of
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from ..solution import Start
from .members import Loaded


class Glue:
    """The variables and rows of a *host* come first, and then those of each member.

    For each member, `places` gives the host's column of each interface variable, or -1. There the
    host's bounds count. `variables` and `rows` tell where each member's own have gone.
    """

    def __init__(self, host: Problem, members: Sequence[Loaded], places: Sequence[Ints]) -> None:
        self.variables: list[Ints] = []
        self.count, own = host.variable_count, []
        for member, at in zip(members, places, strict=True):
            position = np.full(member.problem.variable_count, -1)
            position[member.interface] = at
            own.append(np.flatnonzero(position < 0))
            position[own[-1]] = self.count + np.arange(len(own[-1]))
            self.count += len(own[-1])
            self.variables.append(position)
        self._problems, self._own = [member.problem for member in members], own
        starts = (host.row_count + starts_of([p.row_count for p in self._problems])).tolist()
        self.rows = [slice(*ends) for ends in pairwise(starts)]

    def problem(self, host: Problem) -> Problem:
        """Return the sum of the members and a host, which may have new numbers."""
        problems, positions = self._problems, [np.arange(host.variable_count), *self.variables]

        def of_variables(name: str) -> Any:
            own = (getattr(p, name)[at] for p, at in zip(problems, self._own, strict=True))
            return np.concatenate([getattr(host, name), *own])

        def stacked(name: str) -> Rows:
            pairs = zip([host, *problems], positions, strict=True)
            return Rows.stack([_renumbered(getattr(p, name), at, self.count) for p, at in pairs])

        return Problem(
            lower=of_variables("lower"),
            upper=of_variables("upper"),
            start=of_variables("start"),
            integer=of_variables("integer"),
            constraints=stacked("constraints"),
            row_lower=join([p.row_lower for p in (host, *problems)], np.float64),
            row_upper=join([p.row_upper for p in (host, *problems)], np.float64),
            objective=stacked("objective"),
            sign=host.sign,
        )

    def point_of(self, number: int, whole: Start) -> Start:
        """Return one member's part of a point."""
        rows = self.rows[number]
        return whole._take(self.variables[number], np.arange(rows.start, rows.stop))


def _renumbered(rows: Rows, position: Ints, count: int) -> Rows:
    old = rows.linear
    entries = old.data.copy(), position[old.indices].astype(np.int32), old.indptr.astype(np.int32)
    linear = sparse.csr_array(entries, shape=(len(rows), count))
    linear.sum_duplicates()
    terms = (replace(term, variables=position[term.variables]) for term in rows.terms)
    return Rows(rows.constant, linear, tuple(terms))
