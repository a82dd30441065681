import json
import subprocess
import sys

import pytest

from tests.ingest.power.networks import SIX_BUS, TWO_BUS, two_bus_json
from workbench.ingest import read
from workbench.ingest.sources import recognise, source_files
from workbench.ingest.text.locations import source_name
from workbench.model.errors import InputError


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (TWO_BUS, "power"),
        (json.dumps(two_bus_json(per_unit=True)), "power"),
        ("% as mpc.bus in MATPOWER\nmgc.junction = [];", "gas"),
        ('{"junction": {}}', "gas"),
        ('<?xml version="1.0"?><network/>', "gas"),
        ('{"it": {"dep": {}}}', "link"),
    ],
    ids=["matpower", "powermodels", "matgas", "gasmodels", "gaslib", "link"],
)
def test_files_are_recognised_by_content(tmp_path, text, kind):
    (tmp_path / "input.txt").write_text(text, encoding="utf-16")
    assert recognise(tmp_path / "input.txt") == kind


def test_what_is_no_model_is_refused(tmp_path):
    for text, message in [
        ("time,scale", "not a network file of a known format"),
        ('{\n"name": ', "line 2.* not valid JSON"),
        ('{"it": {}}', "a gas file, a power file and a linking file"),
    ]:
        (tmp_path / "a").write_text(text)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "a")
    with pytest.raises(InputError, match="do not make a model"):
        read([SIX_BUS, SIX_BUS])


def test_pglib_cases_by_name():
    (path,) = source_files("pglib:case14_ieee__sad")
    assert path.name == "pglib_opf_case14_ieee__sad.m"
    assert read("pglib:pglib_opf_case3_lmbd.m").name == "case3_lmbd"
    with pytest.raises(InputError, match="Did you mean case118_ieee"):
        read("pglib:case118")


def test_a_model_is_named_after_its_file():
    assert [source_name(name) for name in ("a/b.v2.m", "b.json.GZ")] == ["b.v2", "b"]


def test_reading_a_power_file_loads_no_heavy_library():
    script = (
        "import sys; from workbench.ingest import read; read(sys.argv[1]); "
        "print(*{'pandas', 'casadi', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, SIX_BUS]).strip() == b""
