"""Which files a pipeline reads next, and its ledger of those that it has dealt with."""

from __future__ import annotations

import json
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Literal

from workbench.api.provenance import input_hashes
from workbench.files import replacing
from workbench.model.errors import InputError
from workbench.pipelines.definition import Pipeline
from workbench.pipelines.inputs import (
    Inputs,
    Stamp,
    UnsettledError,
    digest,
    is_glob,
    matches,
    relative,
    settle,
    stamps_of,
)
from workbench.pipelines.journal import Journal, log
from workbench.pipelines.publication import published_summary
from workbench.pipelines.timeline import time_in_name, time_in_series


@dataclass
class _Arrival:
    """A file as it was last seen, and what became of it.

    `arrived_ns` is when its content came, which a new copy does not change. `context` stands
    for the settings and the other files with which it failed.
    """

    path: str
    size: int
    changed_ns: int
    arrived_ns: int
    data_time: str | None
    state: Literal["new", "done", "failed", "skipped"] = "new"
    content: str | None = None
    context: str | None = None


class Arrivals:
    """The matches of a pipeline's source, in the order of their data.

    The feed is the first glob among the series, else among the paths, else the last path of all.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._source = pipeline, pipeline.definition.source
        self._file = Journal(pipeline.folder).folder / "arrivals.json"
        self._patterns = [*self._source.paths, *self._source.series]
        self._globs = [is_glob(pipeline, pattern) for pattern in self._patterns]
        self._first_series = len(self._source.paths)
        globs = [slot for slot, wild in enumerate(self._globs) if wild]
        self._series_globs = [slot for slot in globs if slot >= self._first_series]
        self._feed = (self._series_globs or globs or [len(self._patterns) - 1])[0]
        self._settings = digest(self._source.settings)
        self._known: dict[str, _Arrival] = {}
        self._slots: list[list[_Arrival]] = []
        self._saved = ""
        self._are_times_known = False
        self._load()

    def scan(self, *, wait: bool = True) -> None:
        """Look at the source, once its files have come to rest."""
        found = self._matches()
        if wait:
            every = [stamp for stamps in found for stamp in stamps]
            settle(self._pipeline, every, lambda: (s for m in self._matches() for s in m))
        self._slots = [
            _in_order([self._arrival(slot, stamp) for stamp in stamps])
            for slot, stamps in enumerate(found)
        ]
        if not self._saved:
            self._adopt_published()
        self._known = {arrival.path: arrival for slot in self._slots for arrival in slot}
        self._are_times_known = True

    def newest(self) -> Inputs:
        """The input with the latest data."""
        return self._inputs([slot[-1] for slot in self._slots])

    def next(self, *, force: bool = False) -> Inputs:
        """The input that is due: under `each` the first file that waits, and else the newest."""
        feed = self._slots[self._feed]
        due = (self.waiting() or feed[-1:])[0]
        is_each = self._source.order == "each"
        inputs = self._inputs(self._partners(due)) if is_each else self.newest()
        is_overtaken = any(later.state == "done" for later in feed[feed.index(due) + 1 :])
        published = self._published_time()
        goes_back = bool(published and inputs.data_time and inputs.data_time < published)
        return replace(inputs, late=is_overtaken or (goes_back and not force))

    def waiting(self) -> list[_Arrival]:
        """The files that `each` has yet to run.

        One that failed is among them once the settings or the network have changed, since the
        fault may have been theirs, unless a later file has been published meanwhile.
        """
        if self._source.order != "each":
            return []
        feed, context = self._slots[self._feed], self._context()
        last_done = max((at for at, a in enumerate(feed) if a.state == "done"), default=-1)
        return [
            arrival
            for at, arrival in enumerate(feed)
            if arrival.state == "new"
            or (arrival.state == "failed" and at > last_done and arrival.context != context)
        ]

    def close(self, inputs: Inputs, *, failed: bool) -> None:
        """Note that an input has been dealt with, and log the files that `newest` passed over."""
        used = {relative(self._pipeline, path) for path in (*inputs.paths, *inputs.series)}
        for arrival in self._known.values():
            if arrival.path == relative(self._pipeline, inputs.feed):
                arrival.state = "failed" if failed else "done"
                arrival.content = None if failed else _content(inputs.feed, inputs.hashes)
                arrival.context = self._context() if failed else None
            elif arrival.state == "new" and arrival.path in used:
                arrival.state = "done"
            elif arrival.state == "new" and self._source.order == "newest":
                arrival.state = "skipped"
                log(
                    "skipped",
                    logging.WARNING,
                    pipeline=self._pipeline.name,
                    file=str(self._pipeline.locate(arrival.path)),
                    message='A file with newer data is there. source.order = "each" runs all.',
                )
        files = [asdict(arrival) for arrival in self._known.values()]
        text = json.dumps({"settings": self._settings, "files": files})
        if text != self._saved:
            with replacing(self._file) as draft:
                draft.write_text(text)
            self._saved = text

    def _load(self) -> None:
        try:
            text = self._file.read_text()
            ledger = json.loads(text)
            self._known = {entry["path"]: _Arrival(**entry) for entry in ledger["files"]}
            self._saved, self._are_times_known = text, ledger["settings"] == self._settings
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, TypeError, KeyError):
            log("ledger_damaged", logging.WARNING, file=str(self._file))

    def _matches(self) -> list[list[Stamp]]:
        return [matches(self._pipeline, pattern) for pattern in self._patterns]

    def _arrival(self, slot: int, stamp: Stamp) -> _Arrival:
        path = relative(self._pipeline, stamp.path)
        known = self._known.get(path)
        if known is not None and self._is_copied_again(slot, known, stamp):
            known.changed_ns = stamp.changed_ns
        if known is None or (known.size, known.changed_ns) != stamp[1:]:
            return _Arrival(path, *stamp[1:], stamp.changed_ns, self._time_of(slot, stamp.path))
        if not self._are_times_known:
            known.data_time = self._time_of(slot, stamp.path)
        return known

    def _is_copied_again(self, slot: int, known: _Arrival, stamp: Stamp) -> bool:
        """Whether a file that `each` has run has only been touched, as by a sender's restart."""
        return (
            self._source.order == "each"
            and self._globs[slot]
            and known.size == stamp.size
            and known.changed_ns != stamp.changed_ns
            and known.content == _content(stamp.path, input_hashes(stamp.path))
        )

    def _time_of(self, slot: int, path: str) -> str | None:
        has_times = slot >= self._first_series or os.path.isdir(path)
        inside = time_in_series(path, self._source.settings) if has_times else None
        return inside or (time_in_name(path) if self._globs[slot] else None)

    def _published(self) -> list[_Arrival]:
        """The files behind the outputs, as far as they are still there, and unchanged since."""
        summary = self._pipeline.folder / "latest" / "run.json"
        files = published_summary(self._pipeline).get("provenance", {}).get("inputs", {})
        names = {relative(self._pipeline, p) for f in files for p in (f, os.path.dirname(f))}
        return [
            arrival
            for slot in self._slots
            for arrival in slot
            if arrival.path in names and arrival.changed_ns <= summary.stat().st_mtime_ns
        ]

    def _adopt_published(self) -> None:
        """Without a ledger, take the published files and all that came before as dealt with."""
        published = self._published()
        for slot in self._slots:
            for at in [at for at, arrival in enumerate(slot) if arrival in published]:
                slot[at].state = "done"
                for earlier in slot[:at]:
                    if earlier.changed_ns <= slot[at].changed_ns:
                        earlier.state = "skipped"

    def _published_time(self) -> str | None:
        summary = published_summary(self._pipeline)
        if "data_time" in summary:
            return summary["data_time"] and str(summary["data_time"])
        return max((a.data_time for a in self._published() if a.data_time), default=None)

    def _context(self) -> str:
        others = [
            (slot[-1].path, slot[-1].size, slot[-1].changed_ns)
            for at, slot in enumerate(self._slots)
            if at != self._feed and at not in self._series_globs
        ]
        return digest([self._pipeline.definition.model_dump(), others])

    def _partners(self, due: _Arrival) -> list[_Arrival]:
        """For each path of the source, the file that holds at the time of the feed's."""
        chosen = []
        for at, slot in enumerate(self._slots):
            if at == self._feed:
                chosen.append(due)
            elif at in self._series_globs:
                chosen.append(self._twin(due, at))
            else:
                time = due.data_time
                valid = [a for a in slot if not (time and a.data_time and a.data_time > time)]
                chosen.append((valid or slot[:1])[-1])
        return chosen

    def _twin(self, due: _Arrival, at: int) -> _Arrival:
        """The other network's series for the same time. Without one, the run is refused."""
        slot = self._slots[at]
        twins = [arrival for arrival in slot if arrival.data_time == due.data_time]
        if twins and due.data_time:
            return twins[-1]
        if due.data_time and (slot[-1].data_time or "") < due.data_time:
            raise UnsettledError(
                f"{due.path} begins at {due.data_time}, and no file of {self._patterns[at]} "
                "does yet.\nSend it, with dates in its rows or in its name."
            )
        if not any(arrival.data_time for arrival in self._slots[self._feed]):
            raise InputError(
                f"{due.path} has no dates, so it cannot be paired with a file of "
                f"{self._patterns[at]}.\nPut dates in the rows of both, or in their names."
            )
        return slot[-1]

    def _inputs(self, chosen: list[_Arrival]) -> Inputs:
        files = [str(self._pipeline.locate(arrival.path)) for arrival in chosen]
        changes = [arrival.arrived_ns / 1e9 for arrival in chosen]
        # Every stream of series must keep coming; a network's files need not.
        arrived = min((changes[at] for at in self._series_globs), default=max(changes))
        times = [a.data_time for a in (*chosen[self._first_series :], chosen[self._feed], *chosen)]
        stamps, scanned = stamps_of(files), dict(zip(files, chosen, strict=True))
        return Inputs(
            paths=tuple(files[: self._first_series]),
            series=tuple(files[self._first_series :]),
            # As scanned, so that a file which has changed since then is not taken for settled.
            stamps=tuple(
                Stamp(s.path, a.size, a.changed_ns) if (a := scanned.get(s.path)) else s
                for s in stamps
            ),
            feed=files[self._feed],
            arrived=arrived,
            data_time=next(filter(None, times), None),
        )


def _content(path: str, hashes: Mapping[str, str]) -> str:
    return digest([own for file, own in hashes.items() if path in (file, os.path.dirname(file))])


def _in_order(arrivals: list[_Arrival]) -> list[_Arrival]:
    """Sort by the data's time, then by arrival, then by name with its numbers as numbers.

    A file without a time, such as a damaged one, comes after all that arrived before it.
    """

    def by_arrival(arrival: _Arrival) -> tuple[int, str]:
        return arrival.arrived_ns, re.sub(r"\d+", lambda n: n[0].zfill(20), arrival.path)

    times, latest = {}, ""
    arrivals = sorted(arrivals, key=by_arrival)
    for arrival in arrivals:
        latest = max(latest, arrival.data_time or "")
        times[arrival.path] = arrival.data_time or latest
    return sorted(arrivals, key=lambda arrival: times[arrival.path])
