"""Truncated and mutated files give a model or an InputError, and never anything else."""

import json
import random
import re
import shutil
import zipfile

import pytest

from tests.ingest.gas.networks import EXAMPLES, MATGAS, NET, SCENARIO, SERIES, as_json, quiet, write
from workbench.ingest import read
from workbench.ingest.gas import read_gas
from workbench.model.errors import InputError

pytestmark = [quiet, pytest.mark.filterwarnings("error::RuntimeWarning")]

WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e308",
        b"1e-320",
        b"inf",
        b"-inf",
        b"nan",
        b"null",
        b"[]",
        b"{}",
        b"'x'",
    ),
    *(b'"', b"]", b"<", b";", b",", b"\n", b"\0", b"\xff", b"9" * 400, b"true", b"id", b"2"),
]
ROUNDS = 40


def damaged(data, chance):
    at = chance.randrange(len(data))
    lines = data.split(b"\n")
    line = chance.randrange(len(lines))
    word = chance.choice(list(re.finditer(rb"[\w.]+", data)))
    number = chance.choice(list(re.finditer(rb"\b\d[\w.]*", data)) or [word])
    return chance.choice(
        [
            data[:at],
            data[:at] + bytes([chance.randrange(256)]) + data[at + 1 :],
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[: line + 1] + lines[line:]),
            *(
                data[: m.start()] + chance.choice(WORDS) + data[m.end() :]
                for m in (word, number, number)
            ),
        ]
    )


def sample(kind, folder):
    """Return the source, the keywords to read it with, and the files to damage."""
    matgas = write(folder, "trio.m", MATGAS)
    if kind == "matgas":
        return matgas, {}, [matgas]
    if kind == "json":
        path = write(folder, "trio.json", json.dumps(as_json(read_gas(matgas)), indent=1))
        return path, {}, [path]
    if kind == "series":
        series = write(folder, "day.csv", SERIES)
        return matgas, {"series": series}, [series]
    if kind == "gaslib":
        files = [write(folder, "a.net", NET), write(folder, "a.scn", SCENARIO)]
        return files[0], {}, files
    if kind == "zip":
        with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in (("a.net", NET), ("a.scn", SCENARIO)):
                archive.writestr(zipfile.ZipInfo(name), text)
        return folder / "a.zip", {}, [folder / "a.zip"]
    if kind == "link":
        link = folder / shutil.copy(EXAMPLES / "valley-link.json", folder)
        return [EXAMPLES / "valley", EXAMPLES / "valley-power.m", link], {}, [link]
    tables = shutil.copytree(EXAMPLES / "valley", folder / "valley")
    return tables, {}, sorted(tables.iterdir())


@pytest.mark.parametrize("kind", ["matgas", "json", "series", "gaslib", "zip", "link", "folder"])
def test_damaged_files(kind, tmp_path):
    source, keywords, files = sample(kind, tmp_path)
    chance = random.Random(kind)
    refused = 0
    for _ in range(ROUNDS):
        file = chance.choice(files)
        clean = file.read_bytes()
        file.write_bytes(damaged(clean, chance))
        try:
            read(source, nt=2, **keywords).columns()
        except InputError:
            refused += 1
        file.write_bytes(clean)
    assert refused > ROUNDS / 4
