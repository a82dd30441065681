"""Writing a file so that readers see the old one or the new one, never half of it."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from workbench.model.errors import InputError, SetupError

_DRAFTS = f".{'[0-9a-f]' * 12}.draft*"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden neighbour of `path`, with its suffix, that replaces it if all goes well."""
    target = Path(path).expanduser()
    if os.path.isdir(target):
        raise InputError(f"Cannot write {target}: it is a folder.\nName a file in it.")
    with writing_errors(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(target.parent)
        with _locked_draft(target) as draft:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(target)


def remove_drafts(folder: Path) -> None:
    """Remove what killed writers left in a folder. A living writer holds a lock on its draft."""
    for draft in folder.glob(_DRAFTS):
        with suppress(OSError), draft.open("rb+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            draft.unlink()


def sync_folder(path: Path) -> None:
    """Wait until the disk has the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _locked_draft(target: Path) -> Iterator[Path]:
    while True:
        draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
        with draft.open("xb") as file:
            # Where the file system has no locks, nobody can take this draft for a leftover either.
            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
            try:
                # Another writer may have removed it in the moment before it was locked.
                if draft.exists():
                    yield draft
                    return
            finally:
                with suppress(OSError):
                    draft.unlink()


@contextmanager
def writing_errors(target: Path) -> Iterator[None]:
    """Turn the system's errors into ours, with the remedy."""
    try:
        yield
    except (IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.\nName another path.") from None
    except OSError as error:
        raise SetupError(
            f"Cannot write {target}: {error.strerror or error}.\n"
            "Check the folder's permissions and free space."
        ) from None
