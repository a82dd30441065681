import gzip
import json
import shutil
import zipfile

import numpy as np
import pytest

from tests.ingest.gas.networks import (
    EXAMPLES,
    MATGAS,
    NET,
    SCENARIO,
    SERIES,
    as_json,
    assert_same,
    quiet,
    write,
)
from workbench.ingest.gas import gas_files, read_gas, write_gas
from workbench.model.errors import InputError

pytestmark = quiet


@pytest.fixture
def trio(tmp_path):
    return read_gas(write(tmp_path, "trio.m", MATGAS))


@pytest.fixture
def valley(tmp_path):
    return shutil.copytree(EXAMPLES / "valley", tmp_path / "vallée du gaz")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_matgas_values_and_the_ideal_gas_sound_speed(trio):
    assert trio.gas.sound_speed**2 == pytest.approx(0.9 * 8.314 * 280 / (0.6 * 0.02896))
    assert trio["junction"]["id"].tolist() == [1, 2, 7]
    assert trio["junction"].loc[0, ["x", "y"]].tolist() == [4.25, 51.5]
    assert trio["pipe"].loc[0, ["to_junction", "length", "diameter"]].tolist() == [7, 40000, 0.5]


def test_json_and_a_written_folder_give_the_tables_of_matgas(trio, tmp_path):
    assert_same(trio, read_gas(write(tmp_path, "trio.json", json.dumps(as_json(trio)))))
    timed = read_gas(tmp_path / "trio.m", series=write(tmp_path, "day.csv", SERIES))
    write_gas(timed, tmp_path / "tables")
    assert_same(timed, read_gas(tmp_path / "tables"))
    with pytest.raises(InputError, match="already holds"):
        write_gas(timed, tmp_path / "tables")


def test_us_units(tmp_path):
    text = MATGAS.replace("'si'", "'usc'").replace("e6", "00").replace("0.5 40000", "20 25")
    tables = read_gas(write(tmp_path, "us.m", text))
    density = 101325 * 0.6 * 0.02896 / (8.314 * 280)
    assert tables["junction"]["p_max"][0] == pytest.approx(700 * 6894.757)
    assert tables["pipe"].loc[0, ["length", "diameter"]].tolist() == pytest.approx([40233.6, 0.508])
    assert tables["compressor"]["power_max"][0] == pytest.approx(400 * 745.7)
    assert tables["receipt"]["injection_max"][0] == pytest.approx(90 * 0.32774 * density, rel=1e-5)


def test_per_unit_and_si_twins_agree_where_their_data_do(shared_data):
    unit, si = (read_gas(shared_data / f"coupled/GasLib-11-{name}.m") for name in ("GPF", "SI"))
    lower = unit["junction"]["id"].isin([4, 8])
    assert (unit["junction"]["p_max"][lower] == 60e5).all()
    unit["junction"].loc[lower, "p_max"] = 70e5
    assert_same(unit, si, rtol=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(encoding, trio, tmp_path):
    text = MATGAS.replace("first stop", "début").replace("\n", "\r\n")
    assert_same(trio, read_gas(write(tmp_path, "réseau de gaz.txt", text, encoding)))
    write(tmp_path, "a.scn", SCENARIO, encoding)
    assert read_gas(write(tmp_path, "a.net", NET, encoding))["receipt"]["id"].tolist() == ["Süd"]


def test_gzip(trio, tmp_path):
    (tmp_path / "trio.m.gz").write_bytes(gzip.compress(MATGAS.encode()))
    tables = read_gas(tmp_path / "trio.m.gz")
    assert_same(trio, tables)
    assert tables.name == "trio"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5 40000", "0.5 0", r"line 13: pipe 4 has length = 0"),
        ("0.5 40000", "500 40000", r"line 13: pipe 4 has diameter = 500"),
        ("4 2 7 0.5", "4 2 8 0.5", r"line 13: pipe 4 refers to junction 8"),
        ("7 3e6 7e6", "2 3e6 7e6", r"line 10: junction 2 appears twice"),
        ("7 3e6 7e6", "7 30 70", r"line 10: junction 7 has p_max = 70"),
        ("7 3e6 7e6", "7 8e6 7e6", r"line 10: junction 7 has p_min"),
        ("0.01 3e6 7e6 1", "0.01 3e6 7e6", r"line 13: this pipe row has 8 values of 9"),
        ("'si'", "'cgs'", r"line 6: the units 'cgs' are unknown"),
        ("mgc.units", "mgc.is_per_unit = 1; mgc.units", r"base_pressure is missing"),
        ("\nend", "\nmgc.cooler = [\n1 2 7 1\n];", r"line 25: .* active 'cooler'"),
        ("\nend", "\nmgc.pipe(:, 5) = 3;", r"line 24: .* not plain data"),
        ("\nend", "\n%column_names% elevation\nmgc.junction_data = [3; 4];", r"2 rows"),
    ],
)
def test_a_faulty_matgas_file_names_the_place(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"bad.m.*{message}"):
        read_gas(write(tmp_path, "bad.m", MATGAS.replace(old, new)))


def test_an_element_that_is_off_may_hold_anything(tmp_path):
    text = MATGAS.replace("3e6 7e6 1\n];\nmgc.comp", "3e6 7e6 1\n5 2 7 0 0 0 0 0 0\n];\nmgc.comp")
    assert read_gas(write(tmp_path, "off.m", text))["pipe"]["status"].tolist() == [1, 0]


def test_a_faulty_json_record_names_its_key(trio, tmp_path):
    document = as_json(trio)
    document["pipe"]["4"]["length"] = 0
    with pytest.raises(InputError, match="key pipe/4: pipe 4 has length = 0"):
        read_gas(write(tmp_path, "bad.json", json.dumps(document)))


def test_gaslib_units_and_scenario(tmp_path):
    scenario = write(tmp_path, "line.scn", SCENARIO)
    net = write(tmp_path, "line.net", NET)
    tables = read_gas(net)
    assert tables["junction"]["p_max"].tolist() == pytest.approx([70.01325e5, 70e5, 70e5])
    assert tables["junction"]["p_min"].tolist() == pytest.approx([30e5, 30e5, 41.01325e5])
    assert tables["pipe"]["friction_factor"][0] == pytest.approx(0.01373, abs=5e-6)
    assert tables["receipt"]["injection_max"][0] == pytest.approx(40)
    assert tables["delivery"]["withdrawal_nominal"][0] == pytest.approx(20)
    assert tables["loss_resistor"]["p_loss"][0] == 1.5e5
    assert tables.gas.specific_heat_capacity_ratio == pytest.approx(36 / (36 - 8.314))
    assert gas_files(net) == gas_files(scenario) == [net, scenario]
    assert_same(tables, read_gas(scenario))
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in {"a/l.net": NET, "a/l.scn": SCENARIO, "__MACOSX/a/._l.net": "x"}.items():
            archive.writestr(name, text)
    assert_same(tables, read_gas(tmp_path / "all.zip"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit="km"', 'unit="league"', "net, line 17: length has the unknown unit 'league'"),
        ('unit="km"', "", "net, line 17: length has no unit"),
        ('value="55"', 'value="0"', "net, line 16: pipe line has length = 0"),
        ('to="mid"', 'to="nowhere"', "net, line 16: pipe line refers to junction nowhere"),
        ("resistor", "turbine", "net, line 19: the network has a 'turbine'"),
        ("</network>", "", "net, line 22: this is not valid XML"),
        ('"exit" id="out"', '"exit" id="gone"', "scn, line 3: the node gone is not in the network"),
        ('"exit"', '"entry"', "scn, line 3: the sink out is nominated as 'entry'"),
        ("<framework:nodes>", "<a>" * 50, "net, line 3: the file exceeds the limits"),
    ],
)
def test_a_faulty_gaslib_file_names_the_place(old, new, message, tmp_path):
    write(tmp_path, "bad.scn", SCENARIO.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_gas(write(tmp_path, "bad.net", NET.replace(old, new)))


@pytest.mark.parametrize("entity", ['"mid"', 'SYSTEM "name.txt"'])
def test_xml_entities_are_never_expanded(entity, tmp_path):
    write(tmp_path, "name.txt", "mid")
    write(tmp_path, "a.scn", SCENARIO)
    text = NET.replace("<network", f"<!DOCTYPE network [<!ENTITY e {entity}>]>\n<network")
    with pytest.raises(InputError, match="line 2: the file has a DOCTYPE"):
        read_gas(write(tmp_path, "a.net", text.replace('to="mid"', 'to="&e;"')))


def test_gaslib_needs_one_scenario(tmp_path):
    net = write(tmp_path, "line.net", NET)
    with pytest.raises(InputError, match="there are 0 to choose from"):
        read_gas(net)
    for name in ("summer.scn", "winter.scn"):
        write(tmp_path, name, SCENARIO)
    with pytest.raises(InputError, match="there are 2 to choose from"):
        read_gas(net)
    assert len(read_gas(tmp_path / "winter.scn")["pipe"]) == 1


def test_three_formats_of_gaslib_40_have_the_same_pipes(shared_data):
    names = ("gaslib/GasLib-40.net", "matgas/gaslib-40-E.m", "json/gaslib-40.json")
    pipes = [read_gas(shared_data / "gas" / name)["pipe"].sort_values("length") for name in names]
    for other in pipes[1:]:
        columns = ["length", "diameter"]
        np.testing.assert_allclose(other[columns], pipes[0][columns], rtol=1e-7)


def test_folder_units_aliases_and_words():
    tables = read_gas(EXAMPLES / "valley")
    assert tables["pipe"].loc[0, ["length", "diameter"]].tolist() == pytest.approx([60e3, 0.7])
    assert tables["compressor"]["power_max"][0] == 6e6
    assert tables["valve"]["status"].tolist() == [1, 0]
    assert tables["storage"]["total_field_capacity"][0] == 30e6
    assert tables.gas.sound_speed**2 == pytest.approx(0.88 * 8.314 * 283.15 / 0.0174)
    assert tables.unmodelled == ()


def test_folder_as_a_european_spreadsheet_saves_it(valley):
    for path in list(valley.iterdir()):
        header, body = path.read_text().replace(",", ";").replace(".", ",").split("\n", 1)
        path.unlink()
        text = f"Réseau;;\n\n{header.upper()}\n;;;\n{body}".replace("\n", "\r\n")
        write(valley, path.name.title(), text, "cp1252")
    assert_same(read_gas(valley), read_gas(EXAMPLES / "valley"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("pipes.csv", "(km)", "(yards)", "line 1: the column length has the unknown unit 'yards'"),
        ("pipes.csv", "fork,60", "fork,0", "line 3: pipe trunk has length = 0"),
        ("pipes.csv", "field,north", "feld,north", "line 8: .* refers to junction feld"),
        ("junctions.csv", "(bar),p_max (bar)", ",p_max", "line 2: .* p_max = 70"),
        ("gas.csv", "Celsius", "Réaumur", "line 2: temperature has the unknown unit"),
        ("gas.csv", "Celsius", "", "line 2: temperature is 10"),
        ("gas.csv", "temperature", "temprature", "line 2: the property 'temprature' is unknown"),
        ("valves.csv", "open", "ajar", "line 2: .*'ajar' is not a number"),
    ],
)
def test_a_faulty_folder_names_the_place(file, old, new, message, valley):
    edit(valley / file, old, new)
    with pytest.raises(InputError, match=f"{file}, {message}"):
        read_gas(valley)


def test_nothing_in_a_folder_is_dropped_in_silence(valley):
    edit(valley / "compressors.csv", "power_max", "powr_max")
    write(valley, "to do.csv", "task\nweld\n")
    assert read_gas(valley).unmodelled == (
        "the column 'powr_max_mw' of compressors.csv",
        "the file to do.csv",
    )
    (valley / "pipes.csv").rename(valley / "pipse.csv")
    with pytest.raises(InputError, match="active 'pipse'"):
        read_gas(valley)


def test_names_that_look_like_formulas_are_written_as_text(valley, tmp_path):
    edit(valley / "pipes.csv", "coast", "=1+1")
    write_gas(read_gas(valley), tmp_path / "out")
    assert "\n'=1+1," in (tmp_path / "out" / "pipe.csv").read_text()
    assert_same(read_gas(tmp_path / "out"), read_gas(valley))


def test_series_in_hours_with_offsets_and_us_units(trio, tmp_path):
    text = SERIES.replace("T12:00", "T14:00+02:00").replace("T00:00", "T00:00Z")
    series = read_gas(tmp_path / "trio.m", series=write(tmp_path, "s.csv", text)).series
    assert series["hour"].tolist() == [0, 12, 24]
    english = read_gas(tmp_path / "trio.m", series=write(tmp_path, "e.csv", f"#english\n{text}"))
    ratio = english.series["value"] / series["value"]
    np.testing.assert_allclose(ratio, 0.32774 * trio.gas.atmospheric_density, rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12:00,delivery,3", "12:00,delivery,9", "line 3: .* no delivery with the id 9"),
        ("12:00,delivery", "12:00,town", "line 3: the component_type 'town' is unknown"),
        ("2024-03-01T12:00", "01/03/2024 12:00", "line 3: .* ambiguous"),
        ("T12:00", "T00:00", "line 3: delivery 3 has a second withdrawal_nominal"),
        ("withdrawal_nominal,64.5", "status,0", "line 3: 'status' of a delivery cannot vary"),
        ("64.5", "-64.5", "line 3: delivery 3 has withdrawal_nominal = -64.5"),
        ("delivery,3,withdrawal_nominal,64", "junction,7,p_max,64", "line 3: .* p_max = 64.5"),
        ("timestamp", "#imperial\ntimestamp", "line 1: the units 'imperial' are unknown"),
    ],
)
def test_a_faulty_series_names_the_place(old, new, message, trio, tmp_path):
    with pytest.raises(InputError, match=f"s.csv, {message}"):
        read_gas(tmp_path / "trio.m", series=write(tmp_path, "s.csv", SERIES.replace(old, new)))


def test_a_series_may_give_each_value_a_unit(trio, tmp_path):
    def values(*rows):
        lines = [f"2024-03-01T00:00,{row}" for row in rows]
        text = "\n".join(
            ["#english", "time,component_type,component_id,parameter,value,unit", *lines]
        )
        return read_gas(tmp_path / "trio.m", series=write(tmp_path, "s.csv", text)).series["value"]

    found = values("delivery,3,withdrawal_nominal,36,t/h", "junction,1,p_max,900,")
    np.testing.assert_allclose(found, [10, 900 * 6894.757293168])
    with pytest.raises(InputError, match=r"line 3: .* unknown unit 'bar'"):
        values("delivery,3,withdrawal_nominal,36,bar")


@pytest.mark.parametrize("title", ["# units: English", "Demand in MMSCFD"])
def test_us_units_named_in_a_title_are_not_taken_for_si(trio, tmp_path, title):
    with pytest.raises(InputError, match=r"line 1: .* US units"):
        read_gas(tmp_path / "trio.m", series=write(tmp_path, "s.csv", f"{title}\n{SERIES}"))
