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
    draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except (IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.\nName another file.") from None
    except OSError as error:
        raise SetupError(
            f"Cannot write {target}: {error.strerror or error}.\n"
            "Check the folder's permissions and free space."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
