"""model=operations, against closed forms, conservation, pandapipes and sums done by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from tests.ingest.gas.networks import (
    EXAMPLES,
    SOUND_SPEED,
    arc,
    demand,
    junction,
    line,
    network,
    pipe,
    quiet,
    solved,
    supply,
    with_series,
)
from tests.ingest.gas.test_model import assert_every_junction_balances
from workbench import InputError, diagnose, optimize, read
from workbench.ingest.gas import Gas, build_gas, generate_gas, read_gas

pytestmark = quiet

GRAVITY = 9.80665
AREA = np.pi * 0.6**2 / 4
WORK = SOUND_SPEED**2 * 3.5 / 1e6


def operated(tables, **settings):
    return solved(tables, **{"model": "operations", "nt": 1, **settings})


def incline(rise, flow):
    return network(
        junction=[junction(fixed=55) | {"elevation": 200}, junction() | {"elevation": 200 + rise}],
        pipe=[pipe(1, 2)],
        receipt=[supply(1)],
        delivery=[demand(2, flow)],
    )


@pytest.mark.parametrize(("rise", "nx"), [(900, 2), (900, 3), (-1400, 7), (1e-9, 3)])
def test_an_inclined_pipe_has_its_closed_form_on_any_grid(rise, nx):
    lift = 2 * GRAVITY * rise / SOUND_SPEED**2
    loss = 0.01 * 50e3 * (SOUND_SPEED * 70 / AREA) ** 2 / 0.6
    exact = np.sqrt(np.exp(-lift) * (55e5**2 - loss * np.expm1(lift) / lift)) / 1e5
    outlet = operated(incline(rise, 70), nx=nx)["pipe"]["outlet_pressure_bar"][0]
    assert outlet == pytest.approx(exact, rel=1e-6)


def test_compressibility_follows_pressure():
    def density(pascals):
        rate = 344_400 * 10 ** (1.785 * 0.62) / (1.8 * 285) ** 3.825
        return pascals * 0.62 * 0.02896 / (8.314 * 285) * (1 + rate * (pascals - 101325) / 6894.757)

    def gradient(_, state):
        rho = density(state[0])
        return [-0.01 * 80**2 / (1.2 * AREA**2 * rho) - rho * GRAVITY * 800 / 50e3, AREA * rho]

    outlet, mass = solve_ivp(gradient, (0, 50e3), [55e5, 0], rtol=1e-10).y[:, -1]
    gas = Gas(sound_speed=SOUND_SPEED, temperature=285, gas_specific_gravity=0.62)
    tables = replace(incline(800, 80), gas=gas)
    row = operated(tables, nx=17)["pipe"].iloc[0]
    assert row["outlet_pressure_bar"] == pytest.approx(outlet / 1e5, rel=1e-5)
    assert row["linepack_kg"] == pytest.approx(mass, rel=1e-4)
    constant = operated(tables, compressibility="constant")["pipe"]["linepack_kg"][0]
    assert constant < 0.93 * mass


def test_hydrogen_gets_no_correlation_for_natural_gas():
    gas = Gas(sound_speed=1100, temperature=285, gas_molar_mass=2.016e-3)
    graph = build_gas(replace(incline(0, 5), gas=gas), model="operations", nt=1)
    assert "not that of natural gas" in " ".join(graph.assumptions())


def test_a_hilly_network_agrees_with_pandapipes():
    # From pandapipes 0.16.0, by `python -m benchmarks.hilly_network --python PYTHON`.
    theirs = [68.000, 62.377, 54.983, 55.136, 50.605, 42.560, 43.307]
    tables = operated(read_gas(EXAMPLES / "highlands"))
    assert tables["total"]["unmet_kg_s"][0] < 1e-5
    assert tables["junction"]["pressure_bar"].tolist() == pytest.approx(theirs, rel=2e-3)


@pytest.mark.parametrize("end", ["pipes", "total", "periodic", "free"])
def test_mass_is_conserved_and_the_end_is_as_asked(end):
    tables = operated(read_gas(EXAMPLES / "highlands"), nt=6, swing=0.3, end=end)
    total = tables["total"]
    gained = 14400 * (total["injection_kg_s"] - total["delivered_kg_s"]).to_numpy()
    packed = tables["pipe"].pivot(index="period", columns="source_id", values="linepack_kg")
    change = packed.iloc[-1] - packed.iloc[0]
    assert np.abs(gained).max() > 1e4
    np.testing.assert_allclose(np.diff(total["linepack_kg"]), gained[1:], atol=0.1)
    assert gained[0] == pytest.approx(-change.sum() if end == "periodic" else 0, abs=0.1)
    assert end != "pipes" or change.min() > -0.1
    assert end != "total" or change.sum() > -0.1


def test_a_repeating_day_gets_no_gas_from_nowhere():
    tables = line(40)
    tables["receipt"]["injection_max"], tables["junction"]["junction_type"] = 25, 0
    assert operated(tables, nt=4)["total"]["delivered_kg_s"].mean() == pytest.approx(25)
    assert operated(tables, nt=4, end="free")["total"]["delivered_kg_s"].mean() > 30


def station(kind, far, **columns):
    """A supply at 50 bar feeds 40 kg/s backwards through one station."""
    return network(
        junction=[junction(fixed=50), far],
        receipt=[supply(1)],
        delivery=[demand(2, 40)],
        **{kind: [arc(2, 1, **columns)]},
    )


def test_a_two_way_compressor_compresses_backwards():
    row = operated(station("compressor", junction(60), flow_min=-90))["compressor"].iloc[0]
    expected = [-40, 1 / 1.2, 40 * WORK * (1.2 ** (1 / 3.5) - 1)]
    assert row[["flow_kg_s", "ratio", "power_mw"]].tolist() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "columns", "flow"),
    [
        ("compressor", {"directionality": 2}, 40),
        ("compressor", {"directionality": 2, "flow_min": -15, "c_ratio_min": 1.1}, 15),
        ("compressor", {"directionality": 1, "flow_min": -90}, 0),
        ("compressor", {"directionality": 1, "has_bypass": 1, "c_ratio_min": 1.1}, 40),
        ("compressor", {}, 0),
        ("regulator", {"flow_min": -90, "reduction_factor_max": 0.9, "p_drop_min": 2e5}, 40),
        ("regulator", {"flow_min": -90, "is_bidirectional": 0}, 0),
    ],
)
def test_gas_flows_back_at_equal_pressure_where_the_file_allows_it(kind, columns, flow):
    row = operated(station(kind, junction(), **columns))[kind].iloc[0]
    assert row["flow_kg_s"] == pytest.approx(-flow, abs=1e-4)
    assert not flow or row["ratio"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("far", [junction(20, 45), junction(55)])
def test_backflow_is_neither_throttled_nor_compressed_for_free(far):
    result = optimize(
        build_gas(station("compressor", far, directionality=2), model="operations", nt=1)
    )
    assert result.status != "optimal" or result.value("demand").max() < 0.01


def test_a_station_turns_round_during_the_day():
    tables = network(
        junction=[junction(30), junction(30), junction(30), junction(30)],
        pipe=[pipe(1, 2, 5e3), pipe(3, 4, 5e3)],
        compressor=[arc(2, 3, c_ratio_max=1.5, flow_min=-90)],
        receipt=[supply(1), supply(4)],
        delivery=[demand(1, 30), demand(4, 30)],
    )
    for receipt, (early, late) in ((1, (90, 0)), (2, (0, 90))):
        points = {0: early, 11.999: early, 12: late, 24: late}
        tables = with_series(tables, "receipt", receipt, "injection_max", points)
    results = operated(tables, nt=4)
    assert results["total"]["unmet_kg_s"].max() < 1e-4
    assert np.sign(results["compressor"]["flow_kg_s"]).tolist() == [1, 1, -1, -1]


def test_a_bypass_spares_a_compressor_its_least_ratio():
    tables = station("compressor", junction(20, 55), c_ratio_min=1.3, has_bypass=1)
    tables["compressor"][["fr_junction", "to_junction"]] = [[1, 2]]
    row = operated(tables)["compressor"].iloc[0]
    assert row[["flow_kg_s", "ratio"]].tolist() == pytest.approx([40, 1], abs=1e-4)


def market(supplies, demands, transfers=(), **settings):
    records = {
        kind: [{"junction_id": 1, **row} for row in rows]
        for kind, rows in (("receipt", supplies), ("delivery", demands), ("transfer", transfers))
        if rows
    }
    tables = operated(network(junction=[junction()], **records), **settings)
    flows = [*tables["supply"]["injection_kg_s"], *tables["demand"]["delivered_kg_s"]]
    return pytest.approx(flows, abs=1e-4), tables["junction"]["price_per_kg"][0]


def test_prices_clear_the_market():
    offers = [{"injection_max": 30, "offer_price": price} for price in (0.5, 0.1, 0.9)]
    bids = [{"withdrawal_max": 25, "bid_price": price} for price in (0.3, 0.7, np.nan)]
    flows, price = market(offers, bids)
    assert flows == [20, 30, 0, 0, 25, 25]
    assert price == pytest.approx(0.5)


def test_priorities_order_customers_and_supplies():
    customers = [{"withdrawal_max": 20, "priority": rank} for rank in (1, 5, 2)]
    assert market([{"injection_max": 30}], customers)[0] == [30, 0, 20, 10]
    sources = [{"injection_max": 25, "priority": rank} for rank in (2, 1, 3)]
    assert market(sources, customers)[0] == [25, 10, 25, 20, 20, 20]


def test_minimum_flows_hold_unless_lifted():
    offers = [
        {"injection_max": 50, "offer_price": 0.1},
        {"injection_max": 50, "offer_price": 0.4, "injection_min": 12},
    ]
    bids = [{"withdrawal_max": 30}, {"withdrawal_max": 9, "withdrawal_min": 4, "bid_price": 0.01}]
    assert market(offers, bids)[0] == [22, 12, 30, 4]
    assert market(offers, bids, minimum_flows=False)[0] == [30, 0, 30, 0]
    tables = station("compressor", junction(), flow_min=5)
    assert optimize(build_gas(tables, model="operations", nt=1)).status == "infeasible"


def test_a_transfer_injects_and_does_not_trade_with_itself():
    both = {"withdrawal_min": -8, "withdrawal_max": 6, "is_dispatchable": 1}
    both |= {"bid_price": 0.1, "offer_price": 0.05}
    assert market([{"injection_max": 20}], [{"withdrawal_max": 25}], [both])[0] == [20, 5, 25, 0]


def test_prices_may_vary_in_time():
    tables = line(10)
    tables["receipt"]["offer_price"] = 0.3
    tables = with_series(tables, "delivery", 1, "bid_price", {0: 0.8, 24: 0.0})
    tables = replace(
        tables, elements={**tables.elements, "pipe": pd.DataFrame([{"id": 1, **pipe(1, 2, 10)}])}
    )
    assert operated(tables, nt=2)["demand"]["delivered_kg_s"].tolist() == pytest.approx(
        [10, 0], abs=1e-3
    )


def test_what_belongs_to_operations_is_refused_elsewhere():
    with pytest.raises(InputError, match="model=operations with it"):
        build_gas(line(10), minimum_flows=True)
    with pytest.raises(InputError, match="50000 m long, and its ends differ by 60000 m"):
        build_gas(incline(60e3, 1), model="operations")


@pytest.mark.parametrize(
    ("name", "delivered"),
    [
        ("matgas/24-pipe-benchmark.m", 0.27),
        ("matgas/case-6.m", 0.79),
        ("matgas/case-6-elevation.m", 0.83),
        ("matgas/case-6-no-slack.m", 0.98),
        ("matgas/case-6-storage.m", 0.79),
        ("matgas/direction.m", 0.999),
        ("matgas/distribution_54.m", 0.18),
        ("matgas/gaslib-40-E.m", 0.999),
        ("matgas/gaslib-135-F.m", 0.999),
        ("matgas/gaslib-582-G.m", 0.999),
        ("gaslib/GasLib-11.zip", 0.999),
        ("gaslib/GasLib-24.net", 0.999),
        ("gaslib/GasLib-40.net", 0.999),
    ],
)
def test_public_networks_solve_and_balance(name, delivered, shared_data):
    tables = operated(read_gas(shared_data / "gas" / name))
    total = tables["total"].sum()
    assert total["delivered_kg_s"] / (total["delivered_kg_s"] + total["unmet_kg_s"]) > delivered
    assert_every_junction_balances(tables)


@pytest.mark.parametrize("name", ["gas/json/gaslib-40.json", "coupled/belgian_ne.m"])
def test_public_networks_that_cannot_carry_their_minimum_flows_say_so(name, shared_data):
    found = diagnose(read(shared_data / name, model="operations", nt=1))
    assert found.status == "infeasible"
    assert "pressure limit" in found.summary
    assert "minimum_flows=false" in found.of_kind("rule")[0].message
    operated(read_gas(shared_data / name), minimum_flows=False)


@pytest.mark.parametrize("seed", range(3))
def test_two_way_compressors_do_as_well_when_drawn_the_wrong_way_round(seed):
    forward, turned = (generate_gas(30, compressors=5, seed=seed) for _ in range(2))
    ends = ["fr_junction", "to_junction"]
    turned["compressor"][ends] = forward["compressor"][ends[::-1]].to_numpy()
    turned["compressor"]["flow_min"] = -forward["compressor"]["flow_max"]
    first, second = (optimize(build_gas(t, model="operations", nt=1)) for t in (forward, turned))
    assert second.objective == pytest.approx(first.objective, rel=1e-5)
