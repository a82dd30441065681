"""A rolling horizon. benchmarks/rolling.py has the week in full."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.rolling import EFFICIENCY, RAMP, START, audit, send, set_up
from workbench import InputError, Workbench
from workbench.outputs import binding_rules
from workbench.pipelines import check_pipeline, pipeline_status, run_pipeline

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"


def table(folder, name):
    return pd.read_csv(folder / "job-results" / "latest" / f"{name}.csv")


def summary(folder):
    return json.loads((folder / "job-results" / "latest" / "run.json").read_text())


def energy_at_start(folder):
    first = table(folder, "storage").iloc[0]
    return first.energy_mwh - EFFICIENCY * first.charge_mw + first.discharge_mw / EFFICIENCY


def test_energy_and_ramps_hold_across_runs_only_if_the_state_is_carried(tmp_path):
    found = {}
    for carry in (True, False):
        (folder := tmp_path / str(carry)).mkdir()
        job = set_up(folder, 6, carry=carry, runs=1)
        for batch in ([0], [3, 1, 2]):
            for hour in batch:
                send(folder, hour, 6)
            assert run_pipeline(job).status == "optimal"
        found[carry] = audit(folder)
    assert found[True]["hours published"] == 4
    assert found[True]["energy error (MWh)"] < 1e-6 < 1 < found[False]["energy error (MWh)"]
    assert found[True]["largest ramp (MW)"] == pytest.approx(RAMP)
    assert found[False]["largest ramp (MW)"] > RAMP + 1


def test_the_state_is_that_of_the_plan_in_force_at_the_inputs_time(tmp_path):
    job = set_up(tmp_path, 6, runs=1)
    send(tmp_path, 0, 6)
    run_pipeline(job)
    plan = table(tmp_path, "storage").energy_mwh
    assert round(plan[2]) not in {round(energy) for energy in (START, *plan[[0, 1, 5]])}
    # Two hours are missing, and then the file is corrected.
    for seed in (0, 1):
        send(tmp_path, 3, 6, seed)
        assert run_pipeline(job).status == "optimal"
        assert energy_at_start(tmp_path) == pytest.approx(plan[2], abs=1e-6)
        assert summary(tmp_path)["provenance"]["settings"]["initial"] == 1
    send(tmp_path, 24, 6)
    refused = run_pipeline(job)
    assert (refused.status, "--force" in refused.message) == ("bad_input", True)
    assert run_pipeline(job, force=True).status == "optimal"
    assert energy_at_start(tmp_path) == pytest.approx(START)
    assert any("No earlier run" in sentence for sentence in summary(tmp_path)["assumptions"])


def test_without_dates_the_advance_must_be_given_and_a_sweep_starts_alike(tmp_path):
    job = set_up(tmp_path, 3)
    (tmp_path / "load-a.csv").write_text("hour,scale\n0,0.7\n1,0.8\n2,1.2\n")
    with pytest.raises(InputError, match=r"solve\.advance_hours"):
        check_pipeline(job)
    job.write_text(job.read_text().replace("[solve]", "[solve]\nadvance_hours = 2"))
    run_pipeline(job)
    plan = table(tmp_path, "storage").energy_mwh
    (tmp_path / "load-b.csv").write_text("hour,scale\n0,1.2\n1,1\n2,1\n")
    outcome = run_pipeline(job)
    assert energy_at_start(tmp_path) == pytest.approx(plan[1]) != START
    # A sweep is written even without a table format, since nothing else holds it.
    without_tables = job.read_text().replace("[outputs]", "[outputs]\nformats = []")
    job.write_text(without_tables + "[sweep]\nload_scales = [1.1]\nworkers = 1")
    run_pipeline(job)
    sweep = table(tmp_path, "sweep").set_index("scenario")
    assert sweep.objective["base"] == pytest.approx(outcome.objective)
    assert sweep.status["load x 1.1"] == "optimal"


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_no_gas_is_lost_between_runs(tmp_path):
    shutil.copytree(EXAMPLES / "valley", tmp_path / "valley")
    (job := tmp_path / "job.toml").write_text(
        "[source]\npaths = 'valley'\nseries = 'day-*.csv'\nsettle_seconds = 0\n"
        "settings = {nt = 4, hours = 8}\n[solve]\ncarry_state = true"
    )
    pipes = []
    for hour, demands in ((0, (30, 70)), (4, (60, 40))):
        rows = [
            f"2030-01-01 {at:02}:00,demand,households,withdrawal_nominal,{demand}\n"
            for at, demand in zip((hour, hour + 8), demands, strict=True)
        ]
        header = "timestamp,component_type,component_id,parameter,value\n"
        (tmp_path / f"day-{hour}.csv").write_text(header + "".join(rows))
        assert run_pipeline(job).status == "optimal"
        pipes.append(table(tmp_path, "pipe").set_index(["period", "source_id"]))
        run = Workbench(tmp_path / ".workbench").load_run(summary(tmp_path)["run"])
        assert summary(tmp_path)["assumptions"] == run.graph.assumptions() != []
        assert summary(tmp_path)["binding_rules"] == binding_rules(run) != []
    before, after = pipes[0].loc[2], pipes[1].loc[1]
    gained = 7200 * (after.inflow_kg_s - after.outflow_kg_s)
    assert gained.abs().max() > 100
    assert list(after.linepack_kg) == pytest.approx(list(before.linepack_kg + gained), rel=1e-6)


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_a_coupled_model_pairs_its_two_series_by_time(tmp_path):
    paths = [str(EXAMPLES / name) for name in ("valley", "valley-power.m", "valley-link.json")]
    (job := tmp_path / "job.toml").write_text(
        f"[source]\npaths = {paths}\nseries = ['load-*.csv', 'gas-*.csv']\nformulation = 'dc'\n"
        "order = 'each'\nsettle_seconds = 0\n[solve]\ncarry_state = true\n[retry]\nattempts = 1"
    )

    def send_gas(hour):
        (tmp_path / f"gas-{hour}.csv").write_text(
            "timestamp,component_type,component_id,parameter,value\n"
            f"2030-01-07 {hour:02}:00,demand,households,withdrawal_nominal,40\n"
        )

    send(tmp_path, 0, 2), send(tmp_path, 1, 2), send_gas(0)
    assert "no file of gas-*.csv does yet" in run_pipeline(job).message
    send_gas(1), send_gas(2)
    run_pipeline(job)
    assert list(pipeline_status(job).status) == ["optimal", "unsettled", "optimal"]
    provenance = summary(tmp_path)["provenance"]
    assert [Path(path).name for path in provenance["inputs"]][-2:] == ["load-1.csv", "gas-1.csv"]
    assert provenance["settings"] == {"initial": 1, "initial_hour": 1}
