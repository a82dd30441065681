"""The store: one interface over both back ends."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from workbench.model.arrays import Ints
from workbench.model.errors import InputError, WorkbenchWarning
from workbench.model.graph import OptiGraph
from workbench.model.result import Result
from workbench.store import deletion, members, partitions, results, runs, versions
from workbench.store.address import Address, open_backend
from workbench.store.arrays import Shapes
from workbench.store.attributes import Attribute
from workbench.store.backend import ABANDONED_AFTER, Backend, Session, T
from workbench.store.bounds import DEFAULT_MEGABYTES, Bounds
from workbench.store.bundles import read_bundle
from workbench.store.catalogue import check_model_name, find_version, find_versions, stored_format
from workbench.store.guard import bind_parameters, check_query
from workbench.store.migration import check_query_format
from workbench.store.payloads import DamageError
from workbench.store.records import (
    Counts,
    Damage,
    MemberResult,
    PartitionRecord,
    RunRecord,
    Version,
    duration,
    figure_of,
    partition_of,
    run_of,
    version_of,
)
from workbench.store.saving import Save, save_in_batches
from workbench.store.schema import FORMAT

if TYPE_CHECKING:
    import pandas as pd

Settings = Mapping[str, Any]

_SIZES = ("nodes", "edges", "variables", "constraints")
_OUTCOME = ("status", "objective", "max_violation", "iterations", "method", "solver")


def open_store(
    address: Address, *, database: str | None = None, auth: tuple[str, str] | None = None
) -> Store:
    """The store in a folder, or at `neo4j://HOST[:PORT][/DATABASE]`.

    Parameters
    ----------
    address : str or path
        A folder or a server. Nothing is opened before the first use, and nothing is created before
        the first write.
    database : str, optional
        The Neo4j database. By default NEO4J_DATABASE, or the server's own default.
    auth : tuple of str, optional
        A user name and a password. By default NEO4J_USERNAME and NEO4J_PASSWORD.

    Returns
    -------
    Store
        The store, which is also a context manager.

    Raises
    ------
    InputError
        If the address holds a password, or is neither a folder's nor a server's.

    Examples
    --------
    >>> open_store("no-models-yet").version_records()
    []
    """
    return Store(open_backend(address, database, auth))


@dataclass(frozen=True)
class StoreHandle:
    """The address of a store, to send to a worker. It never holds credentials."""

    address: str

    def open(self) -> Store:
        """Open the store with the credentials of this process's environment.

        Returns
        -------
        Store
            The store, which is also a context manager.
        """
        return open_store(self.address)


class Store:
    """Versions of models, with their partitions and runs. It can be shared between threads.

    A `version` argument is a `Version`, `"name@3"`, or `"name"` for the latest.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._shapes: dict[str, Shapes] = {}

    def __repr__(self) -> str:
        return f"Store({self.address!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def address(self) -> str:
        """The folder or the server. It never holds credentials."""
        return self.backend.address

    @property
    def engine(self) -> str:
        """`"embedded"` or `"neo4j"`."""
        return self.backend.engine

    @property
    def format(self) -> int:
        """The format that the store has now. The first write raises it to this release's."""
        return self._read(stored_format)

    def migrate(self) -> None:
        """Bring a store of an earlier format to this release's, as its next write would.

        An earlier release then refuses it. If this is interrupted, nothing is lost.

        Raises
        ------
        StoreError
            If the store cannot be written.
        """
        if self.format < FORMAT:
            with self.backend.writing():
                pass

    def handle(self) -> StoreHandle:
        """A handle by which another process opens this store.

        Returns
        -------
        StoreHandle
            It can be pickled.
        """
        return StoreHandle(self.address)

    def close(self) -> None:
        """Let go of all connections. A later call connects again."""
        self.backend.close()

    def save(
        self, graph: OptiGraph, name: str | None = None, *, provenance: Settings | None = None
    ) -> Version:
        """Store the next version of a model, or return the latest if it holds the same graph.

        Parameters
        ----------
        graph : OptiGraph
            The graph.
        name : str, optional
            The model's name. By default the graph's.
        provenance : mapping, optional
            JSON data on where it came from.

        Returns
        -------
        Version
            The stored version, whose payloads are sound.

        Raises
        ------
        StoreError
            If the store cannot be written.
        """
        return self.save_many([(name, graph, provenance)])[0]

    def save_many(
        self, models: Iterable[tuple[str | None, OptiGraph, Settings | None]]
    ) -> list[Version]:
        """`save` for many graphs, of which some hundred go into each commit.

        Parameters
        ----------
        models : iterable of tuple
            The name, the graph and the provenance of each, as for `save`. Few are held at a time.

        Returns
        -------
        list of Version
            The stored versions, in order.

        Raises
        ------
        InputError
            If a graph has a member that this store lacks. Earlier commits stay.
        StoreError
            If the store cannot be written.
        """
        saves = (
            Save(graph, graph.name if name is None else name, provenance or {})
            for name, graph, provenance in models
        )
        with _only_text():
            return list(save_in_batches(self.backend, saves))

    def latest(self, models: Iterable[str]) -> dict[str, Version]:
        """The latest version of each of some models, in one query.

        Parameters
        ----------
        models : iterable of str
            The models' names.

        Returns
        -------
        dict of str to Version
            Those that the store has, by name.
        """
        names = list({check_model_name(model) for model in models})
        rows = self._read(lambda session: versions.latest_rows(session, names))
        return {row["model"]: version_of(row) for row in rows}

    def version(self, version: Version | str) -> Version:
        """Look up one version.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        Version
            Its record.

        Raises
        ------
        InputError
            If the store has no such version.
        """
        return self._read(lambda session: find_version(session, version))

    def version_records(self, model: str | None = None) -> list[Version]:
        """The versions of a model, or of all, by model and number.

        Parameters
        ----------
        model : str, optional
            A model's name. By default all models.

        Returns
        -------
        list of Version
            Their records.
        """
        return self._read(lambda session: find_versions(session, model))

    def load(self, version: Version | str) -> OptiGraph:
        """The graph of a version, checked against its hashes.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        OptiGraph
            A fresh copy, equal bit for bit to the saved one.

        Raises
        ------
        InputError
            If the store has no such version.
        StoreError
            If its payloads are damaged.
        """
        return self._read(lambda session: versions.load_version(session, version))

    def variable_shapes(self, version: Version | str) -> dict[str, tuple[int, ...]]:
        """The variables of a version, without loading it. Versions of one layout cost one read.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        dict of str to tuple of int
            The shape of each variable, by its full name.
        """
        found = self._resolve(version)
        if found.layout not in self._shapes:
            self._shapes[found.layout] = self._read(lambda s: versions.shapes_of(s, found))
        return dict(self._shapes[found.layout])

    def members(self, version: Version | str) -> dict[str, Version]:
        """The versions that a composed model takes by reference.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        dict of str to Version
            Each member by the path of its subgraph, in order. A plain model has none.
        """
        return self._read(lambda s: members.members_of(s, find_version(s, version)))

    def parents(self, version: Version | str) -> list[Version]:
        """The composed models that have a version as a member, and so keep it from being deleted.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        list of Version
            Their records, oldest first.
        """
        return self._read(lambda s: members.parent_versions(s, find_version(s, version)))

    def load_members(self, wanted: Iterable[Version | Settings]) -> Iterator[OptiGraph]:
        """The graphs of many versions, one after the other, with few reads and little memory.

        Parameters
        ----------
        wanted : iterable of Version or mapping
            Versions, or references as `Version.reference` gives them.

        Returns
        -------
        iterator of OptiGraph
            A fresh graph for each.

        Raises
        ------
        InputError
            If the store lacks one.
        """
        listed = list(wanted)
        found = self._read(lambda session: members.find_members(session, listed))
        return versions.load_versions(self.backend, found)

    def attributes(self, version: Version | str) -> dict[str, Attribute]:
        """The property of `OptiNode` that holds each node attribute of a version.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        dict of str to Attribute
            The property and its type, by the attribute's name.
        """
        return self._read(lambda session: versions.attributes_of(session, version))

    def models(self) -> pd.DataFrame:
        """A row for each model: its latest version, its counts of versions and runs, its size.

        Returns
        -------
        pandas.DataFrame
            The columns `model`, `version`, `versions` and `runs`, the sizes, and `created`.
        """
        held, run_counts = self._read(
            lambda session: (find_versions(session, None), runs.count_runs(session))
        )
        counts = Counter(version.model for version in held)
        rows = [
            [model, latest.number, counts[model], run_counts.get(model, 0), *_facts(latest)]
            for model, latest in {version.model: version for version in held}.items()
        ]
        return _frame(rows, ["model", "version", "versions", "runs", *_SIZES, "created"])

    def versions(self, model: str | None = None) -> pd.DataFrame:
        """A row for each version of a model, or of all.

        Parameters
        ----------
        model : str, optional
            A model's name. By default all models.

        Returns
        -------
        pandas.DataFrame
            The columns `model`, `version` and `structure`, the sizes, and `created`.
        """
        rows = [[v.model, v.number, v.structure, *_facts(v)] for v in self.version_records(model)]
        return _frame(rows, ["model", "version", "structure", *_SIZES, "created"])

    def save_run(
        self,
        version: Version | str,
        result: Result,
        *,
        settings: Settings | None = None,
        provenance: Settings | None = None,
        members: str | None = None,
    ) -> int:
        """Store a result of any status, and return its number, which counts across the store.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.
        result : Result
            A result of that version's graph.
        settings : mapping, optional
            JSON data on how it was made.
        provenance : mapping, optional
            JSON data on where it came from.
        members : str, optional
            For a composed model, the token under which the results of all its members were saved.

        Returns
        -------
        int
            The run's number.

        Raises
        ------
        InputError
            If the result has other sizes than the version.
        StoreError
            If a member has no result under the token.
        """
        version = self._resolve(version)
        row, bundle = runs.describe_run(version, result, settings or {}, provenance or {})
        row["token"] = members or row["token"]
        return runs.save_run(self.backend, version, row, bundle, has_results=bool(members))[0]

    def save_member_results(self, token: str, shares: Mapping[str, MemberResult | Result]) -> None:
        """Store the results of some members in one commit, for a run that is yet to be saved.

        Parameters
        ----------
        token : str
            Random text, the same for all members, that `save_run` will get as `members`.
        shares : mapping of str to MemberResult or Result
            By the member's path. Each replaces an earlier one under the same token.
        """
        described = [results.describe_result(name, share) for name, share in shares.items()]
        results.save_results(self.backend, token, described)

    def discard_member_results(self, token: str) -> None:
        """Delete the members' results of a run that will not be saved. They would go after a day.

        Parameters
        ----------
        token : str
            The token under which they were saved.
        """
        with self.backend.writing(deleting=True) as writer:
            writer.commit(lambda change: results.discard_results(change, [token]))

    def member_results(self, number: int) -> pd.DataFrame:
        """A row for each member in a run of a composed model. No array is read.

        Parameters
        ----------
        number : int
            The run's number.

        Returns
        -------
        pandas.DataFrame
            The columns `member`, `model`, `version`, `objective` and `max_violation`.
        """
        figures = ("objective", "max_violation")

        def find(session: Session) -> list[list[Any]]:
            run, version = runs.find_run(session, number)
            held = results.find_results(session, run["token"]) if version.members else {}
            return [
                [name, own.model, own.number, *(figure_of(held[name].get(f)) for f in figures)]
                for name, own in members.members_of(session, version).items()
                if name in held
            ]

        return _frame(self._read(find), ["member", "model", "version", *figures])

    def load_member_results(self, number: int, paths: Iterable[str]) -> dict[str, MemberResult]:
        """The arrays of some members in a run, without their graphs.

        Parameters
        ----------
        number : int
            The run's number.
        paths : iterable of str
            The members' paths.

        Returns
        -------
        dict of str to MemberResult
            By path.

        Raises
        ------
        InputError
            If the run has no result of one.
        """
        names = list(paths)
        return self._read(lambda s: results.load_results(s, *runs.find_run(s, number), names))

    def load_member_result(self, number: int, path: str) -> Result:
        """One member's share of a run, as a result of that member's graph.

        Parameters
        ----------
        number : int
            The run's number.
        path : str
            The member's path.

        Returns
        -------
        Result
            The member's own objective, values and duals, with the status of the run.

        Raises
        ------
        InputError
            If the run has no result of that member.
        """

        def load(session: Session) -> Result:
            row, version = runs.find_run(session, number)
            share = results.load_results(session, row, version, [path])[path]
            member = members.member_named(session, version, path)
            record = replace(run_of(row, member), objective=share.objective)
            record = replace(record, max_violation=share.max_violation)
            graph = versions.load_version(session, member)
            arrays = results.solution_arrays(share)
            return runs.rebuild_result(record, {"details": share.details}, arrays, graph)

        return self._read(load)

    def run_record(self, number: int) -> RunRecord:
        """A run without its arrays.

        Parameters
        ----------
        number : int
            The run's number.

        Returns
        -------
        RunRecord
            Its record.

        Raises
        ------
        InputError
            If the store has no such run.
        """
        return self._read(lambda session: run_of(*runs.find_run(session, number)))

    def run_records(self, model: Version | str | None = None) -> list[RunRecord]:
        """The runs of a version, of a model or of the store, oldest first.

        Parameters
        ----------
        model : Version or str, optional
            One version, or a model by its bare name. By default the whole store.

        Returns
        -------
        list of RunRecord
            Their records.
        """
        return self._read(lambda session: [run_of(*run) for run in runs.find_runs(session, model)])

    def runs(self, model: Version | str | None = None) -> pd.DataFrame:
        """A row for each run of a version, of a model or of the store, oldest first.

        Parameters
        ----------
        model : Version or str, optional
            One version, or a model by its bare name. By default the whole store.

        Returns
        -------
        pandas.DataFrame
            The number, version, outcome, seconds and date of each.
        """
        rows = [
            [
                *(run.number, run.version.model, run.version.number),
                *(getattr(run, name) for name in _OUTCOME),
                duration(run.seconds),
                run.created,
            ]
            for run in self.run_records(model)
        ]
        return _frame(rows, ["run", "model", "version", *_OUTCOME, "seconds", "created"])

    def load_run(self, number: int, graph: OptiGraph | None = None) -> Result:
        """A run as a result. Pass the graph of its version to save loading that again.

        Parameters
        ----------
        number : int
            The run's number.
        graph : OptiGraph, optional
            The graph of the run's version.

        Returns
        -------
        Result
            The stored values, duals and history.

        Raises
        ------
        StoreError
            If its payloads are damaged.
        """

        def load(session: Session) -> Result:
            row, version = runs.find_run(session, number)
            header, arrays = read_bundle(session, row["contents"])
            solved = versions.load_version(session, version) if graph is None else graph
            return runs.rebuild_result(run_of(row, version), header, arrays, solved)

        return self._read(load)

    def publish(
        self,
        run: int,
        nodes: Mapping[str, ArrayLike] | None = None,
        edges: Mapping[str, ArrayLike] | None = None,
    ) -> int:
        """Make named values of a run visible to Cypher as `HAS_VALUE`, and count them.

        Each array has a value for every node, or every edge, and NaN where there is none. Earlier
        values of the same name are replaced.

        Parameters
        ----------
        run : int
            The run's number.
        nodes : mapping of str to array_like, optional
            The arrays over all nodes, by name.
        edges : mapping of str to array_like, optional
            The arrays over all edges, by name.

        Returns
        -------
        int
            How many values were published.
        """
        return runs.publish_values(self.backend, run, nodes or {}, edges or {})

    def save_partition(
        self,
        version: Version | str,
        assignment: ArrayLike,
        *,
        name: str,
        settings: Settings | None = None,
        statistics: Settings | None = None,
    ) -> PartitionRecord:
        """Store the part of each node, in place of any partition of the same name.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.
        assignment : array_like of int
            The part of each node, from 0, or -1 for none.
        name : str
            The partition's name.
        settings : mapping, optional
            JSON data on how it was made.
        statistics : mapping, optional
            JSON data on its quality, such as `cut_links` and `imbalance`.

        Returns
        -------
        PartitionRecord
            Its record.
        """
        return partitions.save_partition(
            self.backend, self._resolve(version), assignment, name, settings or {}, statistics or {}
        )[0]

    def partitions(self, version: Version | str) -> list[PartitionRecord]:
        """The partitions of a version's structure, oldest first.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.

        Returns
        -------
        list of PartitionRecord
            Their records.
        """

        def find(session: Session) -> list[PartitionRecord]:
            rows = partitions.partition_rows(session, find_version(session, version))
            return [partition_of(row) for row in rows.values()]

        return self._read(find)

    def load_partition(self, version: Version | str, name: str) -> tuple[Ints, PartitionRecord]:
        """The part of each node, and the partition's record.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.
        name : str
            The partition's name.

        Returns
        -------
        tuple of numpy.ndarray and PartitionRecord
            The assignment and the record.

        Raises
        ------
        InputError
            If the version has no such partition.
        """
        return self._read(
            lambda session: partitions.load_partition(session, find_version(session, version), name)
        )

    def delete_partition(self, version: Version | str, name: str) -> None:
        """Delete a partition, for all versions that share it.

        Parameters
        ----------
        version : Version or str
            A `Version`, ``name@3``, or ``name`` for the latest.
        name : str
            The partition's name.
        """
        found = self.version(version)
        with self.backend.writing(found.nodes, deleting=True) as writer:
            writer.commit(lambda change: partitions.delete_partition(change, found, name))

    def delete(self, model: Version | str, *, members: bool = False) -> Counts:
        """Delete one version, or all of a model given by its bare name, with their runs.

        Structures, partitions and payloads go with the last version that uses them.

        Parameters
        ----------
        model : Version or str
            One version, or a model by its bare name.
        members : bool, default False
            Also delete those of its members that no other model uses.

        Returns
        -------
        Counts
            What was deleted.

        Raises
        ------
        InputError
            If the store has no such version, or a composed model has it as a member.
        """
        held = self._read(lambda session: find_versions(session, model))
        with self.backend.writing(max(v.nodes + v.edges for v in held), deleting=True) as writer:
            return writer.commit(
                lambda change: deletion.delete_versions(change, model, members=members)
            )

    def delete_runs(self, numbers: Iterable[int]) -> int:
        """Delete those of some runs that exist, and count them.

        Parameters
        ----------
        numbers : iterable of int
            The runs' numbers.

        Returns
        -------
        int
            How many were deleted.
        """
        keys = [int(number) for number in numbers]
        if not keys:
            return 0
        with self.backend.writing(deleting=True) as writer:
            return writer.commit(lambda change: deletion.delete_runs(change, keys))

    def clean(self, *, abandoned_after: float = ABANDONED_AFTER) -> None:
        """Remove what killed writers left behind, as every write also does.

        On Neo4j a save counts as killed once it has written nothing for `abandoned_after` seconds.
        So does, on both back ends, a run that has stored the results of only some of its members.

        Parameters
        ----------
        abandoned_after : float, default 600
            Seconds.
        """
        self.backend.clean(abandoned_after)
        if tokens := self._read(lambda s: results.abandoned_tokens(s, abandoned_after)):
            with self.backend.writing(deleting=True) as writer:
                writer.commit(lambda change: results.discard_results(change, tokens))

    def verify(self) -> list[Damage]:
        """Read every payload, and check every rule of the schema. It mends nothing.

        Nodes, edges and parts are compared with what the payloads say that they must be.

        Returns
        -------
        list of Damage
            What is damaged, how, and the remedy. It is empty if the store is whole.

        Raises
        ------
        StoreError
            If the store cannot be reached.

        Examples
        --------
        >>> open_store("no-models-yet").verify()
        []
        """
        from workbench.store.verification import verify

        return verify(self.backend)

    def cypher(
        self,
        text: str,
        parameters: Settings | None = None,
        *,
        timeout: float | None = None,
        max_rows: int | None = None,
        max_megabytes: float | None = None,
    ) -> pd.DataFrame:
        """Run a user's query, read-only.

        Parameters
        ----------
        text : str
            One Cypher statement.
        parameters : mapping, optional
            The values of its parameters. Those that it does not mention are ignored.
        timeout : float, optional
            Seconds after which the query is stopped. By default there is no limit.
        max_rows : int, optional
            Return at most so many rows, with a warning if there are more.
        max_megabytes : float, default 1000
            The memory that the rows may take, and on the embedded store also the engine's work.

        Returns
        -------
        pandas.DataFrame
            A column for each returned value.

        Raises
        ------
        InputError
            If the query is wrong, would write, or exceeds its time or its memory.

        Examples
        --------
        >>> open_store("no-models-yet").cypher("RETURN $a + 1 AS b", {"a": 1})["b"].tolist()
        [2]
        """
        text, names = check_query(text, embedded=self.engine == "embedded")
        check_query_format(self.backend, text)
        bounds = Bounds(
            timeout, max_rows, DEFAULT_MEGABYTES if max_megabytes is None else max_megabytes
        )
        columns, rows = self.backend.query(text, bind_parameters(names, parameters or {}), bounds)
        if max_rows is not None and len(rows) > max_rows:
            message = (
                f"The query has more rows than max_rows. Only the first {max_rows:,} are given."
            )
            warnings.warn(message, WorkbenchWarning, stacklevel=2)
        return _frame(rows[:max_rows], columns)

    def reading(self) -> AbstractContextManager[Session]:
        """One connection for several trusted read queries: `session.run(text, parameters)`.

        On the embedded store writers wait until it is closed.
        """
        return self.backend.reading()

    def _resolve(self, version: Version | str) -> Version:
        return version if isinstance(version, Version) else self.version(version)

    def _read(self, work: Callable[[Session], T]) -> T:
        with self.reading() as session:
            try:
                return work(session)
            except (DamageError, KeyError):
                # On Neo4j a delete in mid-read takes payloads or properties away, which looks like
                # damage. A second look tells the two apart.
                return work(session)


@contextmanager
def _only_text() -> Iterator[None]:
    try:
        yield
    except UnicodeEncodeError as error:
        near = error.object[max(error.start - 20, 0) : error.end + 20]
        raise InputError(
            f"A name or an attribute holds bytes that are not text, in {near!r}. Decode it."
        ) from None


def _facts(version: Version) -> list[Any]:
    sizes = version.nodes, version.edges, version.total_variables, version.total_constraints
    return [*sizes, version.created]


def _frame(rows: list[list[Any]], columns: list[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)
