"""The write-ahead log of the embedded engine, which makes a change whole only at its checkpoint.

The engine logs updates and deletes, but not the rows of a `COPY`. If it replayed a commit whose
checkpoint was cut off, it would therefore make half of the change. No change is reported as saved
before its checkpoint, so such a log is dropped instead, and the change has not happened.
"""

import os
from pathlib import Path

# A record is its length, its type, its fields and a checksum.
_COMMIT_HEAD = (9).to_bytes(8, "little") + b"\x02"
_COMMIT_BYTES = len(_COMMIT_HEAD) + 8 + 8


def has_log(database: Path) -> bool:
    """Whether the engine has changes in files beside the main one. Only a writer can move them."""
    return any(database.parent.glob(f"{database.name}.*"))


def drop_unfinished_commit(database: Path) -> None:
    """Drop a log that ends in a commit. One that ends in a checkpoint is the engine's to finish."""
    logs = [log for log in database.parent.glob(f"{database.name}.wal*") if log.stat().st_size]
    if all(map(_ends_in_commit, logs)):
        for log in logs:
            log.unlink()


def _ends_in_commit(log: Path) -> bool:
    with log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _COMMIT_BYTES, 0))
        return file.read().startswith(_COMMIT_HEAD)
