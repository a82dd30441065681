"""The files that hold the payloads of an embedded store.

Payload bytes stay out of the database because the engine rewrites a column whenever a row is
added to it, so that each save would cost as much as all earlier ones together.

That the database does not know a file is no reason to remove it: the database may be an older one,
or away. So a writer lists as *loose* each file that it is about to create or to give up, and only a
loose file is ever removed.
"""

import errno
import os
import re
import secrets
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from workbench.files import sync_folder
from workbench.store.backend import Row

_NAME = re.compile(r"[0-9a-f]{24}\.pack")


class Packs:
    """The payload files of the store in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "payloads"
        self._loose = folder / "loose"

    def names(self) -> set[str]:
        """The files that are there."""
        return set(filter(_NAME.fullmatch, os.listdir(self._path) if self._path.is_dir() else ()))

    def loose(self) -> set[str]:
        """The files that a change under way, or a killed one, may have made needless."""
        listed = self._loose.read_text(errors="replace") if self._loose.exists() else ""
        return set(_NAME.findall(listed))

    def loosen(self, names: Iterable[str]) -> None:
        """Let `sweep` remove these files, unless the database then needs them."""
        if lines := "".join(f"{name}\n" for name in names):
            with self._loose.open("a") as file:
                file.write(lines)

    def sweep(self, *, keep: set[str]) -> None:
        """Remove all loose files but `keep`."""
        for name in self.loose() - keep:
            (self._path / name).unlink(missing_ok=True)
        self._loose.unlink(missing_ok=True)

    def write(self, payloads: Mapping[str, bytes]) -> str:
        """Write payloads durably, end to end in one new loose file, and return its name."""
        self._path.mkdir(exist_ok=True)
        path = self._path / f"{secrets.token_hex(12)}.pack"
        self.loosen([path.name])
        try:
            with path.open("xb") as file:
                file.writelines(payloads.values())
                file.flush()
                os.fsync(file.fileno())
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        sync_folder(self._path)
        return path.name

    def read(self, places: Iterable[Row]) -> dict[str, bytes]:
        """The bytes at each place (`hash`, `file`, `start`, `size`) that the disk still has."""
        by_file = defaultdict(list)
        for place in places:
            by_file[place["file"]].append(place)
        payloads = {}
        for name in filter(_NAME.fullmatch, by_file):
            try:
                with (self._path / name).open("rb") as file:
                    for place in by_file[name]:
                        file.seek(place["start"])
                        payloads[place["hash"]] = file.read(place["size"])
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.EIO):
                    raise
        return payloads
