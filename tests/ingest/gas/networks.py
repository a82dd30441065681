"""Small gas networks for the tests, and ways to compare them."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from workbench.ingest.gas import Gas, GasTables, build_gas, gas_results
from workbench.solve import optimize

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "data"
SOUND_SPEED = 371.6643
quiet = pytest.mark.filterwarnings("ignore::workbench.model.errors.WorkbenchWarning")

MATGAS = """function mgc = trio
mgc.temperature = 280;
mgc.gas_specific_gravity = 0.6;
mgc.compressibility_factor = 0.9;
mgc.specific_heat_capacity_ratio = 1.3;
mgc.units = 'si';
mgc.junction = [
1 3e6 7e6 5e6 1 1 'first stop' 1 51.5 4.25
2 3e6 7e6 5e6 0 1 'second stop' 2 51.6 4.5
7 3e6 7e6 5e6 0 1 'last stop' 3 51.7 4.75
];
mgc.pipe = [
4 2 7 0.5 40000 0.01 3e6 7e6 1
];
mgc.compressor = [
4 1 2 1 1.5 4e6 0 200 3e6 7e6 3e6 7e6 1
];
mgc.receipt = [
1 1 0 90 90 1 1
];
mgc.delivery = [
3 7 0 70 60 0 1
];
end
"""

NET = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
<source id="Süd" x="0" y="1">
<pressureMin unit="bar" value="30"/><pressureMax unit="barg" value="69"/>
<gasTemperature unit="Celsius" value="10"/><calorificValue unit="MJ_per_m_cube" value="40"/>
<normDensity unit="kg_per_m_cube" value="0.8"/><molarMass unit="kg_per_kmol" value="18"/>
<coefficient-A-heatCapacity value="36"/><coefficient-B-heatCapacity value="0"/>
<coefficient-C-heatCapacity value="0"/>
<pseudocriticalPressure unit="bar" value="46"/><pseudocriticalTemperature unit="K" value="190"/>
</source>
<innode id="mid"><pressureMin unit="bar" value="30"/><pressureMax unit="bar" value="70"/></innode>
<sink id="out"><pressureMin unit="bar" value="30"/><pressureMax unit="bar" value="70"/></sink>
</framework:nodes>
<framework:connections>
<pipe id="line" from="Süd" to="mid">
<length unit="km" value="55"/><diameter unit="mm" value="500"/><roughness unit="mm" value="0.1"/>
</pipe>
<resistor id="filter" from="mid" to="out"><pressureLoss unit="bar" value="1.5"/></resistor>
</framework:connections>
</network>
"""

SCENARIO = """<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="winter">
<node type="entry" id="Süd"><flow bound="both" unit="1000m_cube_per_hour" value="180"/></node>
<node type="exit" id="out"><pressure bound="lower" unit="barg" value="40"/>
<flow bound="upper" unit="1000m_cube_per_hour" value="90"/></node>
</scenario></boundaryValue>
"""

SERIES = """timestamp,component_type,component_id,parameter,value
2024-03-01T00:00,delivery,3,withdrawal_nominal,40.5
2024-03-01T12:00,delivery,3,withdrawal_nominal,64.5
2024-03-02T00:00,delivery,3,withdrawal_nominal,40.5
"""


def write(folder, name, text, encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def network(**records):
    """Tables from lists of records; ids count from 1."""
    frames = {
        kind: pd.DataFrame([{"id": number, **row} for number, row in enumerate(rows, start=1)])
        for kind, rows in records.items()
    }
    return GasTables("test", Gas(sound_speed=SOUND_SPEED), frames)


def junction(low=20, high=70, fixed=None):
    held = {"junction_type": 1, "p_nominal": fixed * 1e5} if fixed else {}
    return {"p_min": low * 1e5, "p_max": high * 1e5, **held}


def arc(tail, head, **columns):
    return {"fr_junction": tail, "to_junction": head, **columns}


def pipe(tail, head, length=50e3, diameter=0.6):
    return arc(tail, head, length=length, diameter=diameter, friction_factor=0.01)


def supply(at, most=1000):
    return {"junction_id": at, "injection_max": most}


def demand(at, flow):
    return {"junction_id": at, "withdrawal_nominal": flow}


def assert_same(first, second, rtol=1e-9):
    for kind, frame in first.elements.items():
        pd.testing.assert_frame_equal(frame, second[kind], rtol=rtol, obj=kind)
    properties = (pd.Series(vars(tables.gas), dtype=float) for tables in (first, second))
    pd.testing.assert_series_equal(*properties, rtol=rtol, atol=0)
    pd.testing.assert_frame_equal(first.series, second.series, rtol=rtol)


def solved(tables, **settings):
    result = optimize(build_gas(tables, **settings))
    assert result.status == "optimal", result
    return gas_results(result)


def as_json(tables):
    document = {"temperature": 280, "gas_specific_gravity": 0.6, "compressibility_factor": 0.9}
    for kind, frame in tables.elements.items():
        document[kind] = {
            str(row["id"]): row for row in json.loads(frame.to_json(orient="records"))
        }
    return {**document, "specific_heat_capacity_ratio": 1.3}


def line(flow, low=20, source=50, **pipe_columns):
    """One pipe from a supply at a held pressure to a demand."""
    return network(
        junction=[junction(low, fixed=source), junction(low)],
        pipe=[pipe(1, 2, **pipe_columns)],
        receipt=[supply(1)],
        delivery=[demand(2, flow)],
    )


def with_series(tables, kind, key, parameter, points):
    """The tables with one more series, given as values by hour."""
    labels = {"component_type": kind, "component_id": key, "parameter": parameter}
    rows = pd.DataFrame([{"hour": h, **labels, "value": value} for h, value in points.items()])
    return replace(tables, series=rows if tables.series.empty else pd.concat([tables.series, rows]))
