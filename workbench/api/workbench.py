"""The front door to a store."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self

from workbench.api.composing import composed as compose
from workbench.api.provenance import SOURCE_FACTS
from workbench.api.run import Run, stored_run
from workbench.api.steps import read_source, solve_and_store
from workbench.ingest.sources import Source, is_coupled
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.members import check_stand_ins, members_of
from workbench.model.progress import Progress, Reporter
from workbench.model.stopwatch import Stopwatch
from workbench.queries import Partition, StoredModel
from workbench.store import Counts, Damage, copy, open_store

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_STORE = ".workbench"

Model = str | StoredModel


class Workbench:
    """Models, their partitions and their runs, in a folder or on a Neo4j server.

    A model is named `"name"` for its latest version or `"name@3"`, or given as a `StoredModel`.

    Parameters
    ----------
    store : str or path, optional
        A folder or a `neo4j://` address. By default WORKBENCH_STORE, or `.workbench`.
    database : str, optional
        The Neo4j database. By default NEO4J_DATABASE, or the server's own default.
    auth : tuple of str, optional
        A user name and a password. By default NEO4J_USERNAME and NEO4J_PASSWORD.

    Examples
    --------
    >>> graph = OptiGraph("plan")
    >>> plant = graph.add_node("plant")
    >>> plant.minimize(3 * plant.add_variable("output", lower=2))
    >>> with Workbench("models") as wb:
    ...     stored = wb.save(graph)
    ...     run = wb.solve("plan")
    >>> stored.version, run.status, run.objective
    (1, 'optimal', 6.0)
    """

    def __init__(
        self,
        store: str | os.PathLike[str] | None = None,
        *,
        database: str | None = None,
        auth: tuple[str, str] | None = None,
    ) -> None:
        if store is None:
            store = os.environ.get("WORKBENCH_STORE") or DEFAULT_STORE
        self.store = open_store(store, database=database, auth=auth)
        self._auth = auth

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Workbench({self.store.address!r})"

    def close(self) -> None:
        """Let go of the store's connections."""
        self.store.close()

    # Models

    def save(self, graph: OptiGraph, name: str | None = None) -> StoredModel:
        """Store the next version of a model. An unchanged graph gives the latest version back.

        Parameters
        ----------
        graph : OptiGraph
            The graph.
        name : str, optional
            The model's name. By default the graph's.

        Returns
        -------
        StoredModel
            The stored version.
        """
        if not isinstance(graph, OptiGraph):
            raise InputError(f"Only an OptiGraph can be saved, not a {type(graph).__name__}.")
        check_stand_ins(members_of(graph))
        return StoredModel(self.store, self.store.save(graph, name))

    def save_many(
        self,
        build: Callable[[Any], OptiGraph],
        arguments: Mapping[str, Any],
        *,
        workers: int | None = None,
        scheduler: Any = None,
        rebuild: bool = False,
        progress: Reporter | None = None,
    ) -> list[StoredModel]:
        """Build and save a model for each argument, on workers that write to the store themselves.

        A model is skipped if its latest version came from the same function and argument, so a
        call that was interrupted can be repeated.

        Parameters
        ----------
        build : callable
            Takes one argument, and returns an `OptiGraph`.
        arguments : mapping
            Each model's name, and its argument.
        workers : int, optional
            How many local Dask workers to start. By default this process builds.
        scheduler : str or distributed.Client, optional
            Your own Dask cluster.
        rebuild : bool, default False
            Build all, as when something has changed that `build` reads by a computed name.
        progress : callable, optional
            Called with the number of models that are done.

        Returns
        -------
        list of StoredModel
            In the order of `arguments`, ready for `OptiGraph.add_subgraph`.

        Raises
        ------
        Exception
            Whatever `build` raises. The models built before it are saved.
        """
        from workbench.api.building import save_many

        versions = save_many(self.store, build, arguments, workers, scheduler, rebuild, progress)
        return [StoredModel(self.store, version) for version in versions]

    def ingest(
        self,
        source: Source,
        formulation: str | None = None,
        *,
        name: str | None = None,
        series: Source | None = None,
        settings: Mapping[str, Any] | None = None,
        composed: bool = False,
        progress: Reporter | None = None,
    ) -> StoredModel:
        """Read a network as `workbench.read` does, and save it with the hashes of its files.

        Parameters
        ----------
        source : str, path or sequence
            A network's file, folder or files, or ``pglib:NAME``.
        formulation : str, optional
            Such as ``ac`` or ``dc``. By default the network's usual one.
        name : str, optional
            The model's name. By default that of the file.
        series : str, path or sequence, optional
            CSV files of loads or demands over time.
        settings : mapping, optional
            The settings of the formulation.
        composed : bool, default False
            Store each period or scenario as a member, named ``NAME/SUBGRAPH``.
        progress : callable, optional
            Called with each step of the work.

        Returns
        -------
        StoredModel
            The stored version.

        Raises
        ------
        InputError
            If a file or a setting is wrong. Nothing is stored then.
        """
        watch = Stopwatch(progress)
        origin: dict[str, Any] = {}

        def build() -> OptiGraph:
            graph, found = read_source(watch, source, formulation, series, settings, self.store)
            origin.update(found)
            return graph

        # A coupled model's links need the periods' tables, so those cannot leave early.
        graph = compose(self.store, name, build, not is_coupled(source)) if composed else build()
        with watch.phase("store"):
            return StoredModel(self.store, self.store.save(graph, name, provenance=origin))

    def model(self, model: Model) -> StoredModel:
        """A stored version, to query and partition without loading it.

        Parameters
        ----------
        model : str or StoredModel
            ``name`` for the latest version, ``name@3``, or a stored model.

        Returns
        -------
        StoredModel
            That version.

        Raises
        ------
        InputError
            If the store has no such version.
        """
        return StoredModel(self.store, self.store.version(_reference(model)))

    def load(self, model: Model) -> OptiGraph:
        """The graph of a stored version. That of a composed one holds copies of its members.

        Parameters
        ----------
        model : str or StoredModel
            ``name`` for the latest version, ``name@3``, or a stored model.

        Returns
        -------
        OptiGraph
            A fresh copy.

        Raises
        ------
        InputError
            If the store has no such version, or its members would not fit into memory.
        StoreError
            If its payloads are damaged.
        """
        return self.model(model).load()

    def models(self) -> pd.DataFrame:
        """A row for each model, with its latest version.

        Returns
        -------
        pandas.DataFrame
            As `Store.models` gives it.
        """
        return self.store.models()

    def versions(self, model: str | None = None) -> pd.DataFrame:
        """A row for each version of a model, or of all.

        Parameters
        ----------
        model : str, optional
            A model's name. By default all models.

        Returns
        -------
        pandas.DataFrame
            As `Store.versions` gives it.
        """
        return self.store.versions(model)

    def delete(self, model: Model, *, members: bool = False) -> Counts:
        """Delete `"name@3"`, or every version of `"name"`, with the runs.

        Parameters
        ----------
        model : str or StoredModel
            One version, or a model by its bare name.
        members : bool, default False
            Also delete its members, unless another parent uses them.

        Returns
        -------
        Counts
            What was deleted.
        """
        return self.store.delete(_reference(model), members=members)

    def copy_to(
        self, target: Workbench | str | os.PathLike[str], models: Sequence[str] | None = None
    ) -> Counts:
        """Copy some models, or all, with their partitions and runs to another store.

        Parameters
        ----------
        target : Workbench, str or path
            Another store, or an archive: a path that ends in ``.zip``.
        models : sequence of str, optional
            Only these, each ``name`` or ``name@version``.

        Returns
        -------
        Counts
            What the target lacked.

        Raises
        ------
        StoreError
            If some of this store is damaged. All that is whole has then been copied.
        """
        other = target.store if isinstance(target, Workbench) else target
        return copy(self.store, other, models)

    def cypher(
        self,
        query: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        model: Model | None = None,
        timeout: float | None = None,
        max_rows: int | None = None,
        max_megabytes: float | None = None,
    ) -> pd.DataFrame:
        """Run a read-only query.

        Parameters
        ----------
        query : str
            One Cypher statement.
        parameters : mapping, optional
            The values of its parameters.
        model : str or StoredModel, optional
            The version that `$structure` and `$version` stand for.
        timeout, max_rows, max_megabytes : optional
            Bounds on its seconds, its rows and its memory, as for `Store.cypher`.

        Returns
        -------
        pandas.DataFrame
            A column for each returned value.

        Raises
        ------
        InputError
            If the query is wrong, would write, or exceeds its time or its memory.
        """
        return (self.store if model is None else self.model(model)).cypher(
            query, parameters, timeout=timeout, max_rows=max_rows, max_megabytes=max_megabytes
        )

    def verify(self) -> list[Damage]:
        """Read and check everything in the store, as `Store.verify` does.

        Returns
        -------
        list of Damage
            What is damaged, how, and the remedy. It is empty if the store is whole.
        """
        return self.store.verify()

    # Runs

    def solve(
        self,
        model: Model,
        method: str = "central",
        *,
        progress: Reporter | None = None,
        **options: Any,
    ) -> Run:
        """Solve a stored version and store the run, whatever its status.

        It takes the options of `optimize`. `start` may also be a run's number, and `parts` the
        name of a stored partition. A count of `parts` is partitioned with `imbalance` and `engine`
        once, and then found in the store.

        Parameters
        ----------
        model : str or StoredModel
            ``name`` for the latest version, ``name@3``, or a stored model.
        method : str, default 'central'
            The method, as for `optimize`.
        progress : callable, optional
            Called with each step of the work.
        **options
            The other options of `optimize`.

        Returns
        -------
        Run
            The stored run. Look at its `status`.
        """
        watch = Stopwatch(progress)
        with watch.phase("load"):
            version = self.store.version(_reference(model))
            graph = self.store.load(version)
            graph.columns()
        origin = {k: v for k, v in version.provenance.items() if k in SOURCE_FACTS}
        options["method"] = method
        return solve_and_store(
            self.store, watch, graph, lambda: version, origin, options, self._auth
        )

    def run(
        self,
        source: Source,
        formulation: str | None = None,
        *,
        name: str | None = None,
        series: Source | None = None,
        settings: Mapping[str, Any] | None = None,
        composed: bool = False,
        method: str = "central",
        progress: Reporter | None = None,
        **options: Any,
    ) -> Run:
        """`ingest` and `solve` in one. A central solve runs while the model is being stored.

        Parameters
        ----------
        source : str, path or sequence
            A network's file, folder or files, or ``pglib:NAME``.
        formulation : str, optional
            Such as ``ac`` or ``dc``. By default the network's usual one.
        name : str, optional
            The model's name. By default that of the file.
        series : str, path or sequence, optional
            CSV files of loads or demands over time.
        settings : mapping, optional
            The settings of the formulation.
        composed : bool, default False
            Store each period or scenario as a member, named ``NAME/SUBGRAPH``.
        method : str, default 'central'
            The method, as for `optimize`.
        progress : callable, optional
            Called with each step of the work.
        **options
            The other options of `optimize`.

        Returns
        -------
        Run
            The stored run. Look at its `status`.
        """
        if composed:
            how: dict[str, Any] = {"name": name, "series": series, "settings": settings}
            stored = self.ingest(source, formulation, **how, composed=True, progress=progress)
            return self.solve(stored, method, progress=progress, **options)
        watch = Stopwatch(progress)
        graph, origin = read_source(watch, source, formulation, series, settings, self.store)
        with ThreadPoolExecutor(1, "save") as thread:
            saving = thread.submit(self.store.save, graph, name, provenance=origin)

            def report(step: Progress) -> None:
                if saving.done():
                    saving.result()  # A store that fails should end a long solve at once.
                if progress is not None:
                    progress(step)

            watch.progress = report
            options["method"] = method
            return solve_and_store(
                self.store, watch, graph, saving.result, origin, options, self._auth
            )

    def runs(self, model: Model | None = None) -> pd.DataFrame:
        """A row for each run of a version, of a model or of the store, oldest first.

        Parameters
        ----------
        model : str or StoredModel, optional
            One version, or a model by its bare name. By default the whole store.

        Returns
        -------
        pandas.DataFrame
            As `Store.runs` gives it.
        """
        return self.store.runs(None if model is None else _reference(model))

    def load_run(self, run: int | Model) -> Run:
        """A run by its number, or the newest run of a version.

        Parameters
        ----------
        run : int, str or StoredModel
            A run's number, or a version.

        Returns
        -------
        Run
            The run with its arrays.

        Raises
        ------
        InputError
            If there is no such run.
        """
        if isinstance(run, str | StoredModel):
            version = self.store.version(_reference(run))
            if not (records := self.store.run_records(version)):
                raise InputError(f"{version} has no run yet.\nSolve it with `workbench solve`.")
            run = records[-1].number
        return stored_run(self.store, run)

    def partition_of(self, run: Run) -> Partition | None:
        """The stored partition that a run was solved on, or else its model's newest, if any.

        Parameters
        ----------
        run : Run
            A stored run.

        Returns
        -------
        Partition or None
            None if the model has no partition.
        """
        stored = self.model(f"{run.model}@{run.version}")
        names = [record.name for record in self.store.partitions(stored.record)]
        own = run.settings.get("partition")
        return stored.load_partition(own if own in names else None) if names else None

    def diff(self, before: Model | Run | int, after: Model | Run | int) -> pd.DataFrame:
        """What changed between two versions, or between two runs, given also by their numbers.

        Parameters
        ----------
        before : str, StoredModel, Run or int
            The earlier version or run.
        after : str, StoredModel, Run or int
            The later one, of the same kind.

        Returns
        -------
        pandas.DataFrame
            A row for each difference.
        """
        from workbench.api.differences import diff_runs, diff_versions

        if isinstance(before, str | StoredModel) and isinstance(after, str | StoredModel):
            return diff_versions(self.store, _reference(before), _reference(after))
        if isinstance(before, str | StoredModel) or isinstance(after, str | StoredModel):
            raise InputError("Compare two versions (name@version) or two runs (by number).")
        first, second = (r if isinstance(r, Run) else self.load_run(r) for r in (before, after))
        return diff_runs(self.store, first, second)


def _reference(model: Model) -> str:
    if not isinstance(model, str | StoredModel):
        raise InputError(
            f"Expected the name of a stored model, not a {type(model).__name__}.\n"
            "Save a graph first, or solve it unsaved with `optimize`."
        )
    return str(model.record) if isinstance(model, StoredModel) else model
