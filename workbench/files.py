"""Writing a file so that readers see the old one or the new one, never half of it."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from workbench.model.errors import InputError, SetupError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden neighbour of `path`, with its suffix, that replaces it if all goes well."""
    target = Path(path).expanduser()
    if os.path.isdir(target):
        raise InputError(f"Cannot write {target}: it is a folder.\nName a file in it.")
    draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
    try:
        with writing_errors(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_drafts(folder: Path) -> None:
    """Remove what killed writers left in a folder that nobody else is writing to."""
    for draft in folder.glob(".*.draft*"):
        draft.unlink(missing_ok=True)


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
