"""Solving many variants of one network on Dask."""

from __future__ import annotations

import math
import queue
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from workbench.api.steps import read_source
from workbench.ingest.sources import Source, paths_of, read, source_files
from workbench.model.errors import InputError, WorkbenchError
from workbench.model.graph import OptiGraph
from workbench.model.progress import Progress, Reporter
from workbench.model.stopwatch import Stopwatch
from workbench.solve import Method, optimize, register_method
from workbench.solve.parallel.cluster import dask_client, fetch, live_workers
from workbench.solve.registry import method_named

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client, Future

_FIGURES = ["status", "objective", "max_violation", "iterations", "seconds", "message"]


@dataclass(frozen=True)
class _Study:
    """All that a worker needs, as it may not share our disk. Paths count from a new folder."""

    files: Mapping[str, bytes]
    paths: tuple[str, ...]
    series: tuple[str, ...]
    formulation: str | None
    method: type[Method]
    options: Mapping[str, Any]


def sweep(
    source: Source,
    formulation: str | None = None,
    *,
    series: Source | None = None,
    settings: Mapping[str, Any] | None = None,
    load_scales: Iterable[float] = (),
    outages: Literal["all"] | Iterable[int] = (),
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    progress: Reporter | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve a network as it is and in each scenario.

    Parameters
    ----------
    source, formulation, series
        As for `workbench.read`.
    settings : mapping, optional
        Those of the base case.
    load_scales : iterable of float
        A scenario for each, in which it multiplies the loads.
    outages : "all" or iterable of int
        A scenario for each, without the branch that has this `source_id`.
    scenarios : mapping, optional
        Any other changes of the settings, by the scenario's name.
    workers : int, optional
        How many local Dask workers to start.
    scheduler : str or distributed.Client, optional
        Your own cluster, in their place.
    progress : callable, optional
        Gets a `Progress` as each scenario ends.
    **options
        For `optimize`.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario. That of one which fails says why.

    Raises
    ------
    InputError
        If the base case cannot be read, or an option is wrong.
    """
    import pandas as pd

    base = dict(settings or {})
    graph, _ = read_source(Stopwatch(progress), source, formulation, series, base, hashes={})
    changes: dict[str, Mapping[str, Any]] = {"base": {}}
    changes |= _power_scenarios(graph, base, load_scales, outages)
    if taken := changes.keys() & (scenarios or {}):
        raise InputError(f"The sweep has its own scenario {min(taken)!r}.\nRename yours.")
    changes |= scenarios or {}
    method = method_named(options.get("method", "central"))
    if method.workers == "mpi":
        options["workers"] = 1  # the scenarios already fill the cores
    trial: dict[str, Any] = options | {"max_iterations": 0}
    optimize(graph, **trial)  # A bad option is no scenario's failure.
    study = _pack(source, series, formulation, method, options)
    with dask_client(workers=workers, scheduler=scheduler) as client:
        live_workers(client)
        # As a task and not scattered, the study outlives the worker that holds it.
        shared = client.submit(_unchanged, study, pure=False)
        futures = {
            name: client.submit(_solve, shared, base | dict(change), pure=False)
            for name, change in changes.items()
        }
        found: dict[str, dict[str, Any]] = {}
        for name, row in _arrivals(client, futures):
            found[name] = row
            if progress is not None:
                progress(Progress("sweep", None, {"done": len(found), "of": len(futures)}))
    rows = [{"scenario": name} | found[name] for name in changes]
    table = pd.DataFrame(rows, columns=["scenario", *_FIGURES])
    table.insert(3, "change", table["objective"] - table["objective"].iloc[0])
    return table


def _power_scenarios(
    graph: OptiGraph,
    base: Mapping[str, Any],
    load_scales: Iterable[float],
    outages: Literal["all"] | Iterable[int],
) -> dict[str, dict[str, Any]]:
    from workbench.ingest.power.horizon import period_graphs
    from workbench.ingest.power.settings import PowerSettings
    from workbench.ingest.text.settings import parse_settings

    is_all = isinstance(outages, str) and outages == "all"
    scales = _listed(load_scales, "load_scales", Real)
    branches = [] if is_all else _listed(outages, "outages", Integral)
    if not scales and not branches and not is_all:
        return {}
    if graph.metadata.get("domain") == "gas":
        raise InputError(
            "Load scalings and outages need a power network.\nGive `scenarios` for gas."
        )
    given = {key: base[key] for key in ("load_scale", "outage") if key in base}
    own = parse_settings(PowerSettings, given, "a power network")
    if is_all:
        families = [f for f in period_graphs(graph)[0].families() if f.kind == "branch"]
        branches = [i for family in families for i in family.attributes["source_id"].tolist()]
    return {f"load x {scale:.12g}": {"load_scale": own.load_scale * scale} for scale in scales} | {
        f"branch {branch} out": {"outage": (*own.outage, branch)} for branch in branches
    }


def _listed(values: Any, what: str, kind: type) -> list[Any]:
    items = np.ravel(list(values) if isinstance(values, Iterable) else values).tolist()
    if not all(isinstance(item, kind) for item in items):
        raise InputError(f"{what} cannot be {values!r:.60}.\nGive a list of numbers.")
    return list(items)


def _pack(
    source: Source,
    series: Source | None,
    formulation: str | None,
    method: type[Method],
    options: Mapping[str, Any],
) -> _Study:
    files, paths, profiles = {}, [], []
    for number, path in enumerate(paths_of(source)):
        paths.append(f"{number}/{path.name}")
        for file in source_files(path):
            files[f"{number}/{file.relative_to(path.parent)}"] = file.read_bytes()
    for number, path in enumerate(paths_of(series), start=len(paths)):
        profiles.append(f"{number}/{path.name}")
        files[profiles[-1]] = path.read_bytes()
    return _Study(files, tuple(paths), tuple(profiles), formulation, method, options)


def _unchanged(study: _Study) -> _Study:
    return study


def _solve(study: _Study, settings: Mapping[str, Any]) -> dict[str, Any]:
    # The base case has given its warnings; what a scenario adds shows in its status.
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        for path, data in study.files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(data)
        series = [folder / path for path in study.series]
        try:
            register_method(study.method)  # A worker knows only the installed ones.
            graph = read(
                [folder / p for p in study.paths], study.formulation, series=series, **settings
            )
            result = optimize(graph, **study.options)
        except WorkbenchError as error:
            return _failure(str(error).replace(f"{folder}/", ""))
    is_optimal = result.status == "optimal"
    return {
        "status": result.status,
        "objective": result.objective if is_optimal else math.nan,
        "max_violation": result.max_violation,
        "iterations": result.iterations,
        "seconds": result.seconds["solve"],
        "message": "" if is_optimal else result.message,
    }


def _arrivals(
    client: Client, futures: Mapping[str, Future]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Fetch each row as soon as it is ready, so that a worker that dies takes none along."""
    names = {fetch(future): name for name, future in futures.items()}
    ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for fetching in names:
        fetching.add_done_callback(ready.put)
    while names:
        try:
            fetched = ready.get(timeout=1)
        except queue.Empty:
            live_workers(client)  # Dask itself would wait for ever
            continue
        name = names.pop(fetched)
        try:
            row = fetched.result()
        except Exception as error:
            live_workers(client)  # a scheduler that has gone is no scenario's failure
            row = _failure(repr(error))
        futures[name].release()
        yield name, row


def _failure(message: str) -> dict[str, Any]:
    return {"status": "failed", "objective": math.nan, "iterations": 0, "message": message}
