"""Copying all that is whole from a source that may be damaged, and naming the rest."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence

from workbench.model.errors import StoreError, WorkbenchWarning
from workbench.store.backend import Row
from workbench.store.payloads import DamageError, Fetch, payload_fault

Step = Callable[[Row], None]

_PAYLOADS_AHEAD = 128
# So many values of members' results are in memory at once.
_BATCH_VALUES = 2**21


class Salvage:
    """The account of one copy. `borrowed` holds the hashes of what the source could not give."""

    def __init__(self, catalogue: Row) -> None:
        self._catalogue = catalogue
        self._left_out: list[str] = []
        self._copied = 0
        self.borrowed: set[str] = set()

    def copy_each(
        self,
        version: Step,
        partition: Step,
        run: Step,
        after_versions: Callable[[], None] = lambda: None,
    ) -> dict[str, list[Row]]:
        """Take each row of the catalogue through its step, and return those that were whole."""
        rows = self._catalogue
        names = {row["uid"]: f"{row['model']}@{row['number']}" for row in rows["versions"]}
        users = {row["structure"]: names[row["uid"]] for row in reversed(rows["versions"])}
        uids: set[int] = set()
        for row in rows["versions"]:
            step = version if uids.issuperset(row["uses"]) else _lacks_member
            if self._try(step, row, names[row["uid"]]):
                uids.add(row["uid"])
        after_versions()
        versions = [row for row in rows["versions"] if row["uid"] in uids]
        structures = {row["structure"] for row in versions}
        partitions = [
            row
            for row in rows["partitions"]
            if self._try(
                partition if row["structure"] in structures else _lacks_version,
                row,
                f"partition {row['name']!r} of {users[row['structure']]}",
            )
        ]
        runs = [
            row
            for row in rows["runs"]
            if self._try(
                run if row["version"] in uids else _lacks_version, row, f"run {row['number']}"
            )
        ]
        return {"versions": versions, "partitions": partitions, "runs": runs}

    def report(self) -> None:
        """Raise if anything was left out, and warn of damage that could be made up for."""
        if self._left_out:
            done = "All else was copied, but not" if self._copied else "Nothing was copied"
            listed = "".join(f"  {line}\n" for line in self._left_out)
            raise StoreError(
                f"The source is damaged. {done}:\n{listed}"
                "Mend it from an earlier backup, or save the same content again."
            )
        if self.borrowed:
            warnings.warn(
                "The store is damaged. The new archive is whole, since the one that it replaces "
                "had what is lost. Copy it into the store to mend that.",
                WorkbenchWarning,
                stacklevel=3,
            )

    def _try(self, step: Step, row: Row, name: str) -> bool:
        try:
            step(row)
        except DamageError as error:
            self._left_out.append(f"{name}: {error.fault}")
            return False
        self._copied += 1
        return True


def first_sound(
    sources: Sequence[Fetch], hashes: Sequence[str], borrowed: set[str]
) -> dict[str, bytes]:
    """Each payload from the first source that has it sound. Those of later ones are `borrowed`."""
    payloads = dict(sources[0](hashes))
    for fetch in sources[1:]:
        if lacking := [key for key in hashes if payload_fault(key, payloads)]:
            others = fetch(lacking)
            sound = {key: others[key] for key in lacking if not payload_fault(key, others)}
            payloads |= sound
            borrowed.update(sound)
    return payloads


def read_ahead(fetch: Fetch, contents: Iterable[str]) -> Fetch:
    """`fetch`, which with a payload of these `contents` also reads those that follow it."""
    order = list(dict.fromkeys(key for text in contents for key in text.split()))
    places = {key: place for place, key in enumerate(order)}
    held: dict[str, bytes] = {}

    def fetch_ahead(hashes: Sequence[str]) -> dict[str, bytes]:
        nonlocal held
        found = {key: held[key] for key in hashes if key in held}
        if lacking := [key for key in hashes if key not in found]:
            start = 1 + max(places.get(key, -1) for key in lacking)
            ahead = order[start : start + _PAYLOADS_AHEAD] if start else []
            fetched = fetch(list(dict.fromkeys(lacking + ahead)))
            found |= {key: fetched[key] for key in lacking if key in fetched}
            if start:
                # What members share is asked for again and again.
                held = found | dict(fetched)
        return found

    return fetch_ahead


def result_batches(results: Sequence[Row]) -> Iterator[Sequence[Row]]:
    """The results of a run's members, in groups that fit in little memory."""
    largest = max((2 * row["variables"] + row["constraints"] for row in results), default=0)
    count = _BATCH_VALUES // (largest + 1000) + 1
    return (results[start : start + count] for start in range(0, len(results), count))


def _lacks_member(_: Row) -> None:
    raise DamageError("one of its members is damaged")


def _lacks_version(_: Row) -> None:
    raise DamageError("its version is damaged")
