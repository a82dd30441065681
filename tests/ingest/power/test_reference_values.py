"""Objectives that PGLib and PowerModels.jl publish."""

import json

import pytest

from workbench.ingest import read
from workbench.solve import optimize

pytestmark = pytest.mark.filterwarnings("ignore::workbench.model.errors.WorkbenchWarning")


def objective(*arguments, **settings):
    result = optimize(read(*arguments, **settings))
    assert result.status == "optimal", result
    return result.objective


@pytest.mark.parametrize(
    ("case", "formulation", "beta", "expected", "tolerance"),
    [
        ("case118_ieee", "dc", 0, 9.3101e4, 0.5),
        ("case118_ieee", "dc", 5e4, 115893.7456, 0.01),
        ("case118_ieee", "ac", 0, 97213.607, 0.01),
        ("case1354_pegase", "dc", 0, 1.2182e6, 50),
        ("case1354_pegase", "dc", 5e4, 1333368.061, 0.1),
        ("case1354_pegase", "ac", 0, 1258843.99, 0.1),
        ("case14_ieee__api", "ac", 0, 5.9994e3, 0.05),
    ],
)
def test_pglib(case, formulation, beta, expected, tolerance):
    found = objective(f"pglib:{case}", formulation, beta=beta)
    assert found == pytest.approx(expected, abs=tolerance)


def test_tight_angle_limits_make_dc_infeasible():
    assert optimize(read("pglib:case5_pjm__sad", "dc")).status == "infeasible"


@pytest.mark.parametrize(
    ("case", "formulation", "periods", "expected"),
    [
        ("case3", "dc", 1, 5782),
        ("case3", "ac", 1, 5907),
        ("case5", "dc", 1, 17613),
        ("case5", "ac", 1, 18269),
        ("case5_dc", "ac", 1, 18156.2),
        ("case5_pwlc", "dc", 1, 42575),
        ("case5_pwlc", "ac", 1, 42905),
        ("case5_db", "dc", 1, 16710.0),
        ("case5_db", "ac", 1, 16739.1),
        ("case6", "dc", 1, 11391.8),
        ("case6", "ac", 1, 11625.3),
        ("case5", "dc", 2, 35226.4),
        ("case5", "ac", 2, 36538.2),
    ],
)
def test_powermodels(shared_data, case, formulation, periods, expected):
    path = shared_data / "power" / "matpower" / f"{case}.m"
    assert objective(path, formulation, periods=periods) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_multinetwork_of_equal_periods_costs_their_sum(shared_data, tmp_path, formulation):
    single = shared_data / "power" / "json" / "hydro_case3.json"
    network = json.loads(single.read_text())
    top = {"multinetwork": True, "per_unit": network.pop("per_unit")}
    (tmp_path / "two.json").write_text(json.dumps(top | {"nw": {"1": network, "2": network}}))
    expected = 2 * objective(single, formulation)
    assert objective(tmp_path / "two.json", formulation) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["case7_tplgy.m", "frankenstein_00.m"])
def test_odd_networks_solve_with_losses_above_their_dc_cost(shared_data, name):
    path = shared_data / "power" / "matpower" / name
    assert objective(path, "dc") < objective(path, "ac") < 1.05 * objective(path, "dc")
