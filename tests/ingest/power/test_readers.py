import gzip
import json
import random
import warnings

import numpy as np
import pytest
from pytest import approx

from tests.ingest.power.networks import SIX_BUS, SIX_BUS_DAY, TWO_BUS, mutated, solved, two_bus_json
from workbench.ingest import read
from workbench.ingest.power import build_power, read_power, read_power_periods
from workbench.model.errors import InputError, WorkbenchWarning


@pytest.fixture
def write(tmp_path):
    def write(content, name="grid.m"):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def test_a_matpower_file_becomes_tables(write):
    tables = read_power(write(TWO_BUS))
    assert (tables.name, tables.base_mva) == ("grid", 50)
    assert tables.load.to_dict("records") == [{"id": 1, "bus": 7, "pd": 100, "qd": 20, "status": 1}]
    assert tables.gen.pmax.tolist() == [np.inf, 200]
    assert tables.gen.cost_model.tolist() == ["polynomial", "piecewise"]
    assert tables.gen.cost.tolist() == [(0.01, 10, 5), (0, 0, 20, 600, 40, 1400)]
    assert tables.branch.loc[0, ["b_fr", "b_to", "shift"]].tolist() == [0.01, 0.01, 2]
    # 60 MW come over the line; the other 42 pass the curve's last point.
    assert solved(tables)[0] == approx(0.01 * 60**2 + 600 + 5 + 1400 + 2 * 40)


@pytest.mark.parametrize("per_unit", [True, False])
@pytest.mark.parametrize("formulation", ["dc-matpower", "ac"])
def test_json_gives_the_same_model_as_matpower(write, per_unit, formulation):
    packed = write(gzip.compress(json.dumps(two_bus_json(per_unit)).encode()), "grid.json.gz")
    ours, theirs = (solved(read_power(path), formulation) for path in (packed, write(TWO_BUS)))
    assert ours[0] == approx(theirs[0])
    assert ours[1]["bus"].angle_deg.tolist() == approx(theirs[1]["bus"].angle_deg.tolist())


def test_tables_give_the_graph_that_the_file_gives():
    assert build_power(read_power(SIX_BUS)).equals(read(SIX_BUS))


def test_names_and_extra_columns_become_attributes_but_numbers_of_the_model_do_not(write):
    extra = (
        "mpc.bus_name = {'North'; '=South'};\n"
        "%column_names% owner km\nmpc.branch_data = {'Grid Co' 12};"
    )
    graph = read(write(TWO_BUS + extra))
    bus, branch = (graph.family(kind).attributes for kind in ("bus", "branch"))
    assert bus["name"].tolist() == ["North", "=South"]
    assert set(bus) == {"source_id", "area", "base_kv", "zone", "name"}
    assert {key: values[0] for key, values in branch.items()} == {
        "source_id": 1,
        "from_bus": 1,
        "to_bus": 7,
        "owner": "Grid Co",
        "km": 12,
    }


def test_a_dc_line_that_may_run_backwards(write):
    line = "mpc.dcline = [7 1 1 0 0 0 0 1 1 -10 5 0 0 0 0 0 0];"
    assert solved(read_power(write(TWO_BUS + line)))[1]["dcline"].p_from_mw[0] == approx(-10)


def test_a_file_without_costs_warns(write):
    with pytest.warns(WorkbenchWarning, match="no generator has a cost"):
        read(write(TWO_BUS.replace("mpc.gencost", "mpc.unused")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 7 0.01", "1 9001 0.01", "line 16: branch 1 ends at bus 9001, which is not in the bus"),
        ("7 1 100", "1 1 100", "line 5: bus 1 appears twice"),
        ("7 1 100", "7.5 1 100", "line 5: bus has id = 7.5"),
        ("7 1 100", "7 5 100", "line 5: bus 7 has the type 5"),
        ("7 1 100", "7 1 NaN", "line 5: bus has no number for 'pd'"),
        ("7 1 100", "7 1 Inf", "line 5: bus has an infinite 'pd'"),
        ("7 1 100", "7 1 'x'", "line 5: .*'x' is not a number"),
        ("1 200 0;", "1 200 NaN;", "line 9: gen has no number for 'pmin'"),
        ("1 200 0;", "1 200 300;", "line 9: gen 2 has pmin = 300 above"),
        ("0.02 60", "0.02 -60", "line 16: branch 1 has rate_a = -60"),
        ("1 7 0.01", "7 7 0.01", "line 16: branch 1 starts and ends at bus 7"),
        (" 2 1 -30 30", "", "line 16: this branch row has 9 values of 11"),
        ("40 1400", "40 700", "line 13: the piecewise cost of gen 2 is not convex"),
        ("40 1400", "10 1400", "line 13: .* turns back"),
        ("2 0 0 3", "2 0 0 9", "line 12: n = 9 does not fit"),
        ("2 0 0 3", "3 0 0 3", "line 12: the cost model is 3"),
        ("1 0 0 3 0 0 20 600 40 1400;", "", "line 11: mpc.gencost has 1 rows and mpc.gen has 2"),
        ("= 50;", "= 0;", "line 2: mpc.baseMVA is 0"),
        ("= 50;", "= 50; mpc.version = '1';", "line 2: the case format is not version 2"),
        ("mpc.branch", "mpc.lines", "mpc.branch is missing"),
        ("30;\n];", "30;\n];\nmpc.bus(:, 3) = loads();", "line 18: .* not plain data"),
        ("30;\n];", "30;\n];\nmpc.convdc = [1 2];", "line 18: mpc.convdc holds a DC grid"),
    ],
)
def test_a_bad_matpower_file_is_refused_with_line_and_remedy(write, old, new, message):
    assert old in TWO_BUS
    with pytest.raises(InputError, match=rf"grid\.m[,:] {message}.*\n\w"):
        read(write(TWO_BUS.replace(old, new)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.pop("per_unit"), "key per_unit: .* units are unknown"),
        (lambda d: d.pop("baseMVA"), "key baseMVA"),
        (lambda d: d["gen"]["2"].pop("pmax"), "key gen/2: gen has no number for 'pmax'"),
        (lambda d: d["gen"]["2"].update(cost=[1, "x"]), "key gen/2: .*'x' is not a number"),
        (lambda d: d["load"]["1"].update(pd=None), "key load/1: load has no number for 'pd'"),
        (lambda d: d["load"]["1"].update(load_bus=3), "key load/1: load 1 is at bus 3"),
        (lambda d: d["bus"]["1"].update(index=2), "key bus/1: .* differs from its key"),
        (lambda d: d.update(load=[1]), "key load: .* not an object"),
    ],
)
def test_bad_json_is_refused_with_its_key(write, change, message):
    document = two_bus_json(per_unit=True)
    change(document)
    with pytest.raises(InputError, match=message):
        read(write(document, "grid.json"))


def test_periods_of_a_multinetwork_come_in_numeric_order(write):
    networks = {
        key: two_bus_json(per_unit=False) | {"time_elapsed": int(key)} for key in ("10", "9")
    }
    path = write({"multinetwork": True, "nw": networks}, "day.json")
    assert [tables.period_hours for tables in read_power_periods(path)] == [9, 10]
    with pytest.raises(InputError, match="read_power_periods"):
        read_power(path)


@pytest.mark.parametrize(
    ("name", "element"), [("case5_sw", "switch 1"), ("case5_strg", "storage 1")]
)
def test_elements_that_one_period_does_not_model_are_refused_by_name(shared_data, name, element):
    with pytest.raises(InputError, match=f"line 5.: {element} is in service"):
        read(shared_data / "power" / "matpower" / f"{name}.m")


ROUNDS = 300


@pytest.mark.parametrize("kind", ["matpower", "json", "gzip", "profile"])
def test_damaged_files_are_read_or_refused_but_never_crash(write, kind):
    extras = (
        "mpc.dcline = [7 1 1 0 0 0 0 1 1 -10 5 0 0 0 0 0 0];\nmpc.bus_name = {'a'; 'b'};\n"
        "mpc.storage = [7 0 0 5 10 5 5 0.9 0.9 9 -5 5 0.1 0.1 0 0 1];\nmpc.time_elapsed = 1;"
    )
    original = {
        "matpower": (TWO_BUS + extras).encode(),
        "json": json.dumps(two_bus_json(per_unit=True)).encode(),
        "gzip": gzip.compress(TWO_BUS.encode(), mtime=0),
        "profile": b"\n".join(SIX_BUS_DAY.read_bytes().split(b"\n")[:3]),
    }[kind]
    generator, refused = random.Random(kind), 0
    for _ in range(ROUNDS):
        path = write(mutated(original, generator), "damaged")
        formulation = generator.choice(["ac", "dc", "dc-matpower"])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", WorkbenchWarning)
            try:
                if kind == "profile":
                    read(SIX_BUS, formulation, series=path).columns()
                else:
                    read(path, formulation, periods=2).columns()
            except InputError as error:
                assert "damaged" in str(error)
                refused += 1
    assert refused > ROUNDS / 4


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_dc_line_that_must_run_backwards(write, formulation):
    # Power is cheap at bus 1, so the line carries as little towards it as it may.
    line = "mpc.dcline = [1 7 1 0 0 0 0 1 1 -10 -4 0 0 0 0 0 0];"
    flows = solved(read_power(write(TWO_BUS + line)), formulation)[1]["dcline"]
    assert flows.p_from_mw[0] == approx(-4, abs=1e-4)
