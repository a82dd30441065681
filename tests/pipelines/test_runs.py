import hashlib
import json
import shutil

import pandas as pd
import pytest

from tests.pipelines.sites import Site, cost, fed_site
from workbench import Workbench, optimize, read
from workbench.ingest.text.locations import locate
from workbench.pipelines import pipeline_status, run_pipeline, sweep

COUNT = "MATCH (n) RETURN count(n) AS elements"


def test_new_numbers_share_the_structure_and_old_ones_do_nothing(store_address, tmp_path):
    site = Site(tmp_path, store_address, "[outputs]\nformats = ['csv', 'parquet', 'json']")
    site.drop(100)
    assert run_pipeline(site.file).objective == pytest.approx(cost(100))
    site.drop(100, "same again.m")
    assert run_pipeline(site.file).status == "unchanged"
    site.drop(120, "later.m")
    outcome = run_pipeline(site.file)
    assert (outcome.version, site.published_cost()) == (2, cost(120))
    assert list(pd.read_parquet(site.latest / "bus.parquet").price_per_mwh) == pytest.approx(
        [10, 30]
    )
    with Workbench(store_address) as wb:
        assert len(wb.runs()) == 2
        assert wb.versions().structure.nunique() == 1
        provenance = wb.load_run(outcome.run).provenance
    assert list(provenance["inputs"]) == [str(site.incoming / "later.m")]
    assert provenance["software"].keys() >= {"workbench", "highs"}
    assert list(pipeline_status(site.file).status) == ["optimal", "unchanged", "optimal"]


def test_a_run_hashes_each_input_once(tmp_path, monkeypatch):
    site, hashed, file_digest = fed_site(tmp_path), [], hashlib.file_digest
    site.profile(1)
    monkeypatch.setattr(
        hashlib, "file_digest", lambda file, how: hashed.append(file.name) or file_digest(file, how)
    )
    run_pipeline(site.file)
    hashes = {str(f): hashlib.sha256(f.read_bytes()).hexdigest() for f in site.incoming.iterdir()}
    assert sorted(name for name in hashed if name in hashes) == sorted(hashes)
    assert site.summary()["provenance"]["inputs"] == hashes


def test_lost_outputs_are_written_again_without_a_solve(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(100)
    first = run_pipeline(site.file)
    (site.latest / "bus.csv").unlink()
    assert run_pipeline(site.file).run == first.run
    assert (site.latest / "bus.csv").exists()
    assert run_pipeline(site.file, force=True).run == first.run + 1


def test_a_second_run_reuses_the_partition_and_starts_warm(tmp_path):
    shutil.copy(locate("pglib:case30_ieee"), tmp_path / "case.m")
    text = "[source]\npaths = 'case.m'\nsettle_seconds = 0\nsettings.load_scale = {}\n"
    runs = []
    for scale in (1, 1.01):
        job = text.format(scale) + "[solve]\nmethod = 'schur'\n[partition]\nparts = 3"
        (tmp_path / "job.toml").write_text(job)
        number = run_pipeline(tmp_path / "job.toml").run
        runs.append(Workbench(tmp_path / ".workbench").load_run(number))
    assert runs[1].settings["start"] == runs[0].number
    assert runs[1].iterations < runs[0].iterations
    cold = optimize(read(tmp_path / "case.m", load_scale=1.01))
    assert runs[1].objective == pytest.approx(cold.objective, rel=1e-6)
    assert len(Workbench(tmp_path / ".workbench").model("job").partitions()) == 1


def test_retention_levels_off_and_spares_the_last_good_run_and_others_work(store_address, tmp_path):
    site = Site(tmp_path, store_address, "[retention]\nruns = 2")
    with Workbench(store_address) as wb:
        site.drop(70)
        by_hand = wb.run(site.incoming / "grid.m", "dc", name="grid")
        counts = []
        for load in (100, 101, 102, 103):
            site.drop(load)
            good = run_pipeline(site.file)
            counts.append(wb.cypher(COUNT).elements[0])
        assert counts[0] < counts[1] == counts[2] == counts[3]
        for load in (900, 901):
            site.drop(load)
            run_pipeline(site.file)
        runs = wb.runs()
    assert list(runs.run[runs.status == "optimal"]) == [by_hand.number, good.run]
    assert len(list((tmp_path / "grid-results" / ".sets").iterdir())) == 2


def test_the_command_logs_json_lines_and_status_shows_the_error(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(900)
    log = site.run(code=1)
    events = [json.loads(line)["event"] for line in log.splitlines()]
    assert events == ["started", "stored", "solved", "finished", "alarm_raised"]
    (row,) = json.loads(site.invoke("status", "--json").stdout)
    assert (row["status"], row["published"]) == ("infeasible", False)
    assert row["age_seconds"] >= 0
    assert "diagnose" in site.invoke("status").stdout


def test_a_sweep_goes_on_after_an_infeasible_scenario(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(80)
    table = sweep(
        site.incoming / "grid.m",
        "dc",
        load_scales=[1.25, 5],
        outages="all",
        scenarios={"typo": {"outage": [7]}},
        workers=2,
    ).set_index("scenario")
    assert table.status.to_dict() == {
        "base": "optimal",
        "load x 1.25": "optimal",
        "load x 5": "infeasible",
        "branch 1 out": "optimal",
        "typo": "failed",
    }
    assert list(table.objective.dropna()) == pytest.approx([cost(80), cost(100), 30 * 80])
    assert table.change["load x 1.25"] == pytest.approx(600)
