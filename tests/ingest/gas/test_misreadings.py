"""Input that could pass for something else is read right, refused, or named in a warning."""

from dataclasses import replace

import pytest

from tests.ingest.gas.networks import MATGAS, NET, SCENARIO, quiet, solved, write
from workbench.ingest.gas import build_gas, read_gas, write_gas
from workbench.model.errors import InputError, WorkbenchWarning

pytestmark = quiet


def trio(tmp_path, row="delivery,3,withdrawal_nominal,36,", column="unit"):
    text = f"timestamp,component_type,component_id,parameter,value,{column}\n2024-01-01,{row}\n"
    return read_gas(write(tmp_path, "trio.m", MATGAS), series=write(tmp_path, "day.csv", text))


def test_the_units_of_a_series_are_never_passed_over(tmp_path):
    row = "delivery,3,withdrawal_nominal,36,"
    assert trio(tmp_path, row + "t/h", "Units").series["value"].tolist() == pytest.approx([10])
    assert trio(tmp_path, row + "-").series["value"].tolist() == [36]
    assert "the column 'uom' of the series" in trio(tmp_path, row + "t/h", "UoM").unmodelled
    with pytest.raises(InputError, match="unknown unit '%'"):
        trio(tmp_path, row + "%")


def test_a_molar_mass_in_grams_is_refused(tmp_path):
    text = MATGAS.replace("gas_specific_gravity = 0.6", "gas_molar_mass = 17.4")
    with pytest.raises(InputError, match=r"line 3: .* 17\.4 kg/mol"):
        read_gas(write(tmp_path, "trio.m", text))


@pytest.mark.parametrize(
    ("kind", "column", "message"),
    [
        ("junction", "p_min", "junction 1, 2, 7: p_min is below 1000 Pa"),
        ("junction", "p_min_bar", "the column 'p_min_bar' of junction"),
        ("receipt", "injection_nominal", "the column 'injection_nominal' of receipt"),
    ],
)
def test_an_edit_that_would_have_no_effect_is_named(kind, column, message, tmp_path):
    tables = trio(tmp_path)
    tables[kind][column] = 45
    with pytest.warns(WorkbenchWarning, match=message):
        build_gas(tables, nt=1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("junction,7,p_min,45,", "junction 7: p_min is below 1000 Pa"),
        ("compressor,4,power_max,4,", "compressor 4: the time series takes power_max below"),
    ],
)
def test_a_series_in_bar_or_megawatts_is_named(row, message, tmp_path):
    with pytest.warns(WorkbenchWarning, match=message):
        build_gas(trio(tmp_path, row), nt=1)


@pytest.mark.parametrize(("first", "expected"), [(6, [20, 20, 38, 38]), (-6, [26, 32, 38, 38])])
def test_a_written_series_keeps_its_hours(first, expected, tmp_path):
    tables = trio(tmp_path)
    series = tables.series.iloc[[0, 0]].assign(hour=[12, first], value=[38, 20])
    write_gas(replace(tables, series=series), tmp_path / "copy")
    targets = solved(read_gas(tmp_path / "copy"), nt=4)["demand"]["target_kg_s"]
    assert targets.tolist() == pytest.approx(expected)


def test_gaslib_capacities_differences_and_contracts(tmp_path):
    capacity = '<flowMax unit="1000m_cube_per_hour" value="45"/></source>'
    net = NET.replace("</source>", capacity).replace('"bar" value="1.5"', '"barg" value="1.5"')
    contract = '<contractPressureMax unit="bar" value="50"/></node>'
    write(tmp_path, "line.scn", SCENARIO.replace("</node>", contract))
    tables = read_gas(write(tmp_path, "line.net", net))
    assert tables["receipt"]["injection_max"].tolist() == pytest.approx([45 / 3.6 * 0.8])
    assert tables["loss_resistor"]["p_loss"].tolist() == [1.5e5]
    assert "contract pressures" in tables.unmodelled
