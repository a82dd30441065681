"""Copying all that is whole from a source that may be damaged, and naming the rest."""

import warnings
from collections.abc import Callable, Sequence

from workbench.model.errors import StoreError, WorkbenchWarning
from workbench.store.backend import Row
from workbench.store.payloads import DamageError, Fetch, payload_fault

Step = Callable[[Row], None]


class Salvage:
    """The account of one copy. `borrowed` holds the hashes of what the source could not give."""

    def __init__(self, catalogue: Row) -> None:
        self._catalogue = catalogue
        self._left_out: list[str] = []
        self._copied = 0
        self.borrowed: set[str] = set()

    def copy_each(self, version: Step, partition: Step, run: Step) -> dict[str, list[Row]]:
        """Take each row of the catalogue through its step, and return those that were whole."""
        rows = self._catalogue
        names = {row["uid"]: f"{row['model']}@{row['number']}" for row in rows["versions"]}
        users = {row["structure"]: names[row["uid"]] for row in reversed(rows["versions"])}
        versions = [row for row in rows["versions"] if self._try(version, row, names[row["uid"]])]
        structures, uids = ({row[key] for row in versions} for key in ("structure", "uid"))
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


def _lacks_version(_: Row) -> None:
    raise DamageError("its version is damaged")
