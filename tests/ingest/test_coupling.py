import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest

from tests.ingest.gas.networks import EXAMPLES, MATGAS, quiet, write
from workbench.ingest import read
from workbench.ingest.coupling import couple, fuel_results, read_links
from workbench.ingest.gas import gas_results, read_gas
from workbench.ingest.power import build_power, power_results, read_power
from workbench.model.errors import InputError, WorkbenchWarning
from workbench.solve import optimize

pytestmark = quiet

FILES = GAS, POWER, LINK = [EXAMPLES / f"valley{end}" for end in ("", "-power.m", "-link.json")]
PROFILE = "time,scale\n2025-01-15 00:00,0.5\n2025-01-15 12:00,1\n"


def solve(graph):
    result = optimize(graph)
    assert result.status == "optimal", result
    return result


def assert_fuel_balances(result, link_file, kg_per_joule):
    """Compare the two networks' own results through the numbers of the files."""
    demands, generators = gas_results(result)["demand"], power_results(result)["generator"]
    for link in json.loads(link_file.read_text())["it"]["dep"]["delivery_gen"].values():
        output = generators["p_mw"][generators["source_id"] == int(link["gen"]["id"])]
        fuel = demands["delivered_kg_s"][demands["source_id"].astype(str) == link["delivery"]["id"]]
        heat = np.polyval(link["heat_rate_curve_coefficients"], output)
        np.testing.assert_allclose(fuel, kg_per_joule * heat, atol=1e-6, rtol=0)
        assert len(fuel)


def test_two_graphs_nest_under_one_whose_edges_are_the_fuel_links():
    graph = read(FILES[::-1], "dc", nt=4)
    assert [subgraph.name for subgraph in graph.subgraphs()] == ["gas", "power"]
    assert graph.nodes().empty
    assert len(graph.edges()) == len(graph.links()) == 4
    assert len(graph.subgraph("power").subgraphs()) == 4


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_less_gas_moves_generation_to_the_other_units(formulation):
    outputs = []
    for imports in (95, 5):
        tables = read_gas(GAS)
        tables["receipt"]["injection_max"] = [imports, 0]
        power = read(POWER, formulation, periods=3, period_hours=8)
        result = solve(couple(tables, power, read_links(LINK), gas_price=0.1))
        assert_fuel_balances(result, LINK, 2.7e-8 * 0.78)
        outputs.append(power_results(result)["generator"].groupby("source_id")["p_mw"].mean())
    plenty, scarce = outputs
    assert plenty[1] > 400
    assert scarce[1] < 140
    assert scarce[2] > plenty[2] + 200


@pytest.mark.parametrize("nt", [1, 4])
def test_the_objective_is_both_networks_dollars_over_the_day(nt):
    result = solve(read(FILES, "dc", nt=nt).copy())
    gas, generators = gas_results(result), power_results(result)["generator"]
    output = generators["p_mw"].to_numpy().reshape(nt, 3)
    generation = (output * [4, 42, 130] + output**2 * [0.004, 0.03, 0.05]).sum()
    sold = gas["demand"].query("source_id != 'power-station'")["delivered_kg_s"].sum()
    hourly = generation + 100 * gas["total"]["power_mw"].sum() - 0.2 * 3600 * sold
    assert result.objective == pytest.approx(24 / nt * hourly, rel=1e-9)
    fuel, burnt = fuel_results(result), gas["demand"].query("source_id == 'power-station'")
    np.testing.assert_allclose(fuel["fuel_kg_s"], burnt["delivered_kg_s"], atol=1e-6)
    assert burnt["target_kg_s"].isna().all()
    prices = gas["junction"].query("source_id == 'plant'")["price_per_kg"]
    np.testing.assert_allclose(fuel["price_per_kg"], prices, atol=1e-7)


@pytest.mark.parametrize(
    ("names", "formulation", "kg_per_joule"),
    [
        (("GasLib-11-SI.m", "case5-GPF.m", "GasLib-11-case5.json"), "ac", 2.61590527e-8 * 0.785),
        (("GasLib-11-GPF.m", "case5-GPF.m", "GasLib-11-case5.json"), "dc", 2.61590527e-8 * 0.785),
        (("belgian_ne.m", "case14-ne.m", "belgian-case14-ne.json"), "dc", 2.61590529e-8),
    ],
)
def test_public_cases(names, formulation, kg_per_joule, shared_data):
    files = [shared_data / "coupled" / name for name in names]
    assert_fuel_balances(solve(read(files, formulation, nt=4)), files[2], kg_per_joule)


def test_generators_may_share_a_delivery():
    links = read_links(LINK).iloc[[0, 0]].assign(gen=[1, 2], quadratic=0)
    result = solve(couple(read_gas(GAS), read(POWER, "dc"), links))
    burnt = gas_results(result)["demand"].set_index("source_id")["delivered_kg_s"]
    assert burnt["power-station"] == pytest.approx(540 * 1.75e6 * 2.7e-8 * 0.78)


def test_a_load_profile_sets_the_periods_of_both(tmp_path):
    series = [write(tmp_path, "load.csv", PROFILE), EXAMPLES / "valley-cold-day.csv"]
    result = solve(read(FILES, "dc", series=series))
    households = gas_results(result)["demand"].query("source_id == 'households'")
    assert households["target_kg_s"].tolist() == pytest.approx([38, 62])
    output = power_results(result)["generator"].groupby("period")["p_mw"].sum()
    assert output.tolist() == pytest.approx([270, 540])
    with pytest.raises(InputError, match=r"nt is 24\.\nGive 2, as the power network has"):
        read(FILES, series=series, nt=24)
    write(tmp_path, "load.csv", PROFILE.replace("-15", "-16"))
    with pytest.raises(InputError, match="Start both at the same time"):
        read(FILES, series=series)


def test_settings_of_either_network_set_the_grid():
    for settings in ({"periods": "3"}, {"period_hours": 8}, {"nt": 3}, {"nt": 3, "periods": 3}):
        graph = read(FILES, "dc", **settings)
        assert graph.constraint("fuel").shape == (1, 3)
        assert graph.subgraph("gas").metadata["settings"]["hours"] == 24
    with pytest.raises(InputError, match="'bet' is not a setting of a coupled model"):
        read(FILES, bet=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power-station", "mill", "key it/dep/delivery_gen/1: the link names delivery mill"),
        ('"id": "1"', '"id": "9"', "key it/dep/delivery_gen/1: the link names generator 9"),
        ("300.0, ", "", "three numbers are expected"),
        ('"status": 1', '"status": 0', "has no link in service"),
        ("delivery_gen", "compressor_load", "links of this kind are not modelled"),
    ],
)
def test_a_faulty_link_names_the_place(old, new, message, tmp_path):
    link = write(tmp_path, "link.json", LINK.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"link.json.*{message}"):
        read([GAS, POWER, link], nt=1)


def test_the_gas_must_say_how_heat_becomes_mass(tmp_path):
    with pytest.raises(InputError, match="no energy_factor"):
        read([write(tmp_path, "trio.m", MATGAS), POWER, LINK], nt=1)


def burnt(result):
    demands = gas_results(result)["demand"]
    return demands.query("source_id == 'power-station'")["delivered_kg_s"].tolist()


def test_a_generator_out_of_service_burns_no_fuel():
    running, stopped = read_power(POWER), read_power(POWER)
    stopped.gen.loc[0, "status"] = 0
    links = read_links(LINK).assign(quadratic=0, linear=0, constant=1e8)
    result = solve(couple(read_gas(GAS), build_power([running, stopped], "dc"), links))
    expected = pytest.approx([1e8 * 2.7e-8 * 0.78, 0], abs=1e-6)
    assert burnt(result) == expected
    assert fuel_results(result)["fuel_kg_s"].tolist() == expected


def test_a_table_of_links_honours_its_status_and_names_unused_columns():
    links = read_links(LINK).iloc[[0, 0]].assign(gen=[1, 2], status=[1, 0], const=5)
    with pytest.warns(WorkbenchWarning, match="not used: const"):
        result = solve(couple(read_gas(GAS), read(POWER, "dc"), links))
    assert fuel_results(result)["gen"].tolist() == [1]


def test_the_series_in_a_folder_must_start_with_the_load_profile(tmp_path):
    folder = shutil.copytree(GAS, tmp_path / "valley")
    shutil.copy(EXAMPLES / "valley-cold-day.csv", folder / "series.csv")
    profile = write(tmp_path, "load.csv", PROFILE.replace("-15", "-16"))
    with pytest.raises(InputError, match="Start both at the same time"):
        read([folder, POWER, LINK], series=profile)


def test_only_withdrawal_max_of_a_series_limits_fuel(tmp_path):
    text = "timestamp,component_type,component_id,parameter,value\n"
    text += "2025-01-15,delivery,power-station,withdrawal_max,5\n"
    with warnings.catch_warnings(action="error"):
        graph = read(FILES, "dc", nt=1, series=write(tmp_path, "gas.csv", text))
    assert burnt(solve(graph)) == pytest.approx([5])
    series = write(tmp_path, "gas.csv", text.replace("_max", "_nominal"))
    with pytest.warns(WorkbenchWarning, match="power-station: the time series is not used"):
        read(FILES, "dc", nt=1, series=series)


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_generator_whose_link_is_off_is_off(formulation, tmp_path):
    document = json.loads(LINK.read_text())
    links = document["it"]["dep"]["delivery_gen"]
    links["2"] = links["1"] | {"gen": {"id": "2"}, "status": 0}
    link = write(tmp_path, "link.json", json.dumps(document))
    free = power_results(solve(read([GAS, POWER, LINK], formulation, nt=1)))["generator"]
    assert free.query("source_id == 2")["p_mw"].sum() > 50
    for graph in (
        read([GAS, POWER, link], formulation, nt=1),
        couple(read_gas(GAS), read(POWER, formulation), read_links(link)),
    ):
        assert power_results(solve(graph))["generator"].query("source_id == 2")["p_mw"].sum() == 0
        assert "Generator 2: off, as its fuel link has status 0." in " ".join(graph.assumptions())


def test_a_missing_standard_density_is_that_of_the_ideal_gas():
    tables = read_gas(GAS)
    gas = replace(tables.gas, standard_density=None, gas_specific_gravity=0.65)
    graph = couple(replace(tables, gas=gas), read(POWER, "dc"), read_links(LINK))
    density = 101325 * 0.65 * 0.02896 / (8.314 * 283.15)
    linear = read_links(LINK)["linear"][0] * 2.7e-8 * density
    assert graph.table("fuel")["linear"][0] == pytest.approx(linear)
    assert "The gas has no standard_density" in " ".join(graph.assumptions())


@pytest.mark.parametrize(
    ("model", "cost"), [("polynomial", [40, 700]), ("piecewise", [10, 900, 50, 2000, 99, 5000])]
)
def test_a_generator_that_is_switched_off_has_no_fixed_cost(model, cost):
    grid, links = read_power(POWER), read_links(LINK)
    grid.gen.at[1, "cost"], grid.gen.at[1, "cost_model"] = cost, model
    off = links.iloc[[0, 0]].assign(gen=[1, 2], status=[1, 0])
    held = couple(read_gas(GAS), build_power(grid, "dc", periods=2, period_hours=12), off)
    grid.gen.at[1, "status"] = 0
    gone = couple(read_gas(GAS), build_power(grid, "dc", periods=2, period_hours=12), links)
    assert solve(held).objective == pytest.approx(solve(gone).objective, rel=1e-7)
