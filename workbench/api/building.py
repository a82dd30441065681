"""Build and save many models on workers, and only those that the store lacks."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

from workbench.api.parcels import Parcel
from workbench.api.recipes import digest
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.members import require_plain
from workbench.model.progress import Progress, Reporter
from workbench.solve.composed.members import MemberSource
from workbench.solve.parallel.pool import Pool
from workbench.store import Store, Version
from workbench.store.catalogue import check_model_name

# A worker commits after so many seconds of building, which is all that an interruption loses.
_ROUND_SECONDS = 10.0

Build = Callable[[Any], OptiGraph]
# A model's name, the argument that builds it, and the hash of that recipe.
Case = tuple[str, Any, str]


def save_many(
    store: Store,
    build: Build,
    arguments: Mapping[str, Any],
    workers: int | None,
    scheduler: Any,
    rebuild: bool,
    progress: Reporter | None,
) -> list[Version]:
    """Return the version of each name, having built those whose recipe is new."""
    if not callable(build) or not isinstance(arguments, Mapping):
        raise InputError(
            "save_many takes a function that builds an OptiGraph, and a dictionary from each "
            "model's name to that function's argument."
        )
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}.")
    of_build = digest(build)
    cases = [
        (check_model_name(name), argument, digest(of_build, argument))
        for name, argument in arguments.items()
    ]
    done = {} if rebuild else _present(store, cases)

    def report(phase: str) -> None:
        if progress is not None:
            progress(Progress(phase, len(done), {"models": len(cases)}))

    if missing := [case for case in cases if case[0] not in done]:
        with ExitStack() as stack:
            pool, count = Pool(), 1
            if workers is not None or scheduler is not None:
                for parcel in (Parcel(build), Parcel(missing)):
                    parcel.packed()
                pool, count = _dask_pool(stack, workers, scheduler, len(missing), report)
            source, function = MemberSource(store), Parcel(build)
            pool.load(
                lambda n: _Builder(source, function, Parcel(_rest(missing[n::count], done))),
                [1] * count,
            )
            while len(done) < len(cases):
                report("build")
                answers = pool.call("advance", [None] * count)
                done |= {version.model: version for saved, _ in answers for version in saved}
                for error in (error for _, error in answers if error is not None):
                    raise error
    report("build")
    return [done[name] for name, _, _ in cases]


def _rest(cases: Sequence[Case], done: Mapping[str, Version]) -> list[Case]:
    return [case for case in cases if case[0] not in done]


def _present(store: Store, cases: Sequence[Case]) -> dict[str, Version]:
    latest = store.latest([name for name, _, _ in cases])
    return {
        name: latest[name]
        for name, _, recipe in cases
        if name in latest and latest[name].provenance.get("recipe") == recipe
    }


def _dask_pool(
    stack: ExitStack, workers: int | None, scheduler: Any, most: int, report: Callable[[str], None]
) -> tuple[Pool, int]:
    from workbench.solve.parallel.cluster import dask_client, live_workers
    from workbench.solve.parallel.dask_pool import DaskPool

    report("start workers")
    workers = workers and min(workers, most)
    client = stack.enter_context(dask_client(workers=workers, scheduler=scheduler))
    count = min(len(live_workers(client)), workers or most)
    return stack.enter_context(closing(DaskPool(client, count, report))), count


class _Builder:
    """One worker's share of the models."""

    def __init__(self, source: MemberSource, build: Parcel, cases: Parcel) -> None:
        self._source, self._build, self._cases, self._next = source, build, cases, 0

    def advance(self, _: None) -> tuple[list[Version], Exception | None]:
        """Build for a while, and commit. A failure keeps what was built before it."""
        errors: list[Exception] = []
        if self._next == len(self._cases.content()):
            return [], None
        with self._source.opened() as store:
            saved = store.save_many(self._built(errors))
        return saved, errors[0] if errors else None

    def _built(self, errors: list[Exception]) -> Iterator[tuple[str, OptiGraph, dict[str, Any]]]:
        build, cases = self._build.content(), self._cases.content()
        end = time.monotonic() + _ROUND_SECONDS
        while self._next < len(cases) and time.monotonic() < end:
            name, argument, recipe = cases[self._next]
            try:
                graph = _checked(build(argument))
            except Exception as error:
                error.add_note(f"That was in building {name!r}. Call save_many again for the rest.")
                errors.append(error)
                return
            self._next += 1
            yield name, graph, {"recipe": recipe}


def _checked(graph: object) -> OptiGraph:
    if not isinstance(graph, OptiGraph):
        raise InputError(f"The function returned a {type(graph).__name__}, not an OptiGraph.")
    require_plain(graph)
    graph.columns()
    return graph
