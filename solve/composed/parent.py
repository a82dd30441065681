"""The caller's view of a composed model: the parent's problem, and facts about the members."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.model.arrays import Ints, join
from workbench.model.errors import ModelError
from workbench.model.graph import OptiGraph
from workbench.model.members import INTERFACE, check_stand_ins, interface_of, members_of

from ..driver import solver_hints
from ..method import Method
from ..parallel.pool import Pool
from ..task import Task
from .members import Member, MemberFacts, MemberSource, Survey, refuse_kinks, unit_of

# One read of the store is worth so many members, or so many variables and rows.
_SURVEY_MEMBERS, _SURVEY_SIZE = 500, 1_000_000


class Parent:
    """`problem` is the parent's. After `learn`, its stand-ins have their members' bounds.

    `nodes` gives each member's node. `sign`, `unit` and `is_linear` are those of the whole.
    """

    def __init__(self, graph: OptiGraph, source: MemberSource, method: type[Method]) -> None:
        self.source, self._method = source, method
        self.columns = columns = graph.columns()
        self.problem, stand_ins = columns.problem, members_of(graph)
        check_stand_ins(stand_ins)
        refuse_kinks(self.problem, f"The composed model {graph.name!r}")
        self.members: list[Member] = []
        for number, (path, member) in enumerate(stand_ins.items()):
            variables = interface_of(member)
            blocks = [columns.blocks[variable] for variable in variables.values()]
            span = slice(blocks[0].start, blocks[-1].stop) if blocks else slice(0, 0)
            arrays = tuple((name, variable.shape) for name, variable in variables.items())
            self.members.append(Member(number, path, member.metadata["member"], arrays, span))
        families = (member._families[INTERFACE] for member in stand_ins.values())
        self.nodes: Ints = np.array([columns.blocks[family].start for family in families])
        self.stand_ins: Ints = join([member.stand_ins for member in self.members])
        self.variable_count = sum(member.reference["variables"] for member in self.members)
        self.sign, self.unit, self.is_linear = self.problem.sign, 1.0, self.problem.is_linear
        self.has_integers = False
        self.hints, self.assumptions = solver_hints(graph), graph.assumptions()

    def survey(self, pool: Pool) -> None:
        """Have the workers read the members once, and learn what they find."""
        members = self.members
        size = sum(member.size for member in members)
        count = min(len(members), 2 + max(len(members) // _SURVEY_MEMBERS, size // _SURVEY_SIZE))
        groups = [members[first::count] for first in range(count)]
        sizes = [sum(member.size for member in group) for group in groups]
        pool.load(lambda number: Survey(self.source, groups[number]), sizes)
        found = pool.call("facts", [None] * count)
        self.learn([found[number % count][number // count] for number in range(len(members))])

    def informed(self, task: Task) -> Task:
        """Return the task of the parent, with what is known of the members."""
        whole, settings = task._whole, replace(task._settings, hints=self.hints)
        return replace(task, _whole=replace(whole, problem=self.problem), _settings=settings)

    def learn(self, facts: Sequence[MemberFacts]) -> None:
        """Take the facts of all members, and refuse a model that the method cannot solve."""
        problem, arrays = self.problem, {}
        for name in ("lower", "upper", "start", "integer"):
            values = arrays[name] = getattr(problem, name).copy()
            values[self.stand_ins] = join([getattr(own, name) for own in facts], values.dtype)
        senses = {own.sense for own in facts} | {problem.sign if len(problem.objective) else 0}
        self.sign = -1 if senses - {0} == {-1} else 1
        self.problem = replace(problem, sign=self.sign, **arrays)
        self.unit = max(unit_of(problem), *(own.unit for own in facts)) or 1.0
        self.is_linear = problem.is_linear and all(own.is_linear for own in facts)
        self.hints = {k: v for own in facts for k, v in own.hints.items()} | self.hints
        noted = (sentence for own in facts for sentence in own.assumptions)
        self.assumptions = list(dict.fromkeys([*self.assumptions, *noted]))
        own = np.flatnonzero(problem.integer & (problem.lower != problem.upper))
        names = self.columns.variable_names(own[:1]) + [
            f"{member.path}/{found.integer_name}"
            for member, found in zip(self.members, facts, strict=True)
            if found.integer_name
        ]
        self.has_integers = bool(names)
        if names and not self._method.integers:
            raise ModelError(
                f"The method {self._method.name} needs continuous variables, but {names[0]} is an "
                "integer.\nFix or relax the integers, or use the method benders or central."
            )
