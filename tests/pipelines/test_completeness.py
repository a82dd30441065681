"""Input that was cut off and still parses."""

import shutil
from pathlib import Path

import pytest

from tests.cli.commands import command
from tests.pipelines.sites import Site, fed_site
from workbench.pipelines import run_pipeline

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"


def test_a_first_file_that_is_cut_inside_a_number_is_not_published(tmp_path):
    site = fed_site(tmp_path)
    site.upload("load.csv", "hour,scale\n0,0.80\n1,0.85\n2,0.8")
    command("pipeline", "run", site.file, code=2)
    assert "load.csv, line 4: the last row has no line end" in site.alarms()
    assert not site.latest.exists()


def test_no_prefix_of_a_profile_is_published(tmp_path):
    site = fed_site(tmp_path, "periods = 3")
    site.file.write_text(site.file.read_text().partition("[on_failure]")[0])
    whole = "hour,scale\n0,0.8\n1,1\n2,1.125\n"
    site.upload("load.csv", whole.replace("0.8", "0.7"))
    good = run_pipeline(site.file)
    for size in range(len(whole)):
        site.upload("load.csv", whole[:size])
        assert run_pipeline(site.file).exit_code == 2, whole[:size]
    assert site.summary()["run"] == good.run
    site.upload("load.csv", whole)
    assert run_pipeline(site.file).status == "optimal"


def test_a_sender_that_writes_no_last_line_end_is_believed_and_that_is_noted(tmp_path):
    site = fed_site(tmp_path)
    for text in ("hour,scale\n0,0.85\n1,0.9\n2,1", "hour;scale\r\n0;0,80\r\n1;0,85\r\n2;0,90"):
        site.upload("load.csv", text)
        assert run_pipeline(site.file).status == "optimal"
        assert any("no line end" in sentence for sentence in site.summary()["assumptions"])
    site.upload("load.csv", text[:-1])
    assert run_pipeline(site.file).status == "bad_input"


def test_a_much_shorter_horizon_is_refused_until_it_is_vouched_for(tmp_path):
    site = fed_site(tmp_path)
    for hour, periods in enumerate([8, 7, 4]):
        site.profile(hour, periods=periods)
        outcome = run_pipeline(site.file)
    assert site.statuses() == ["optimal", "optimal", "bad_input"]
    assert "has 4 periods where the last good input had 7" in outcome.message
    assert site.alarms().startswith("bad_input")
    fed_site(tmp_path, "periods = 5")
    assert "source.periods asks for 5" in run_pipeline(site.file).message
    fed_site(tmp_path, "periods = 4")
    assert (run_pipeline(site.file).status, site.summary()["periods"]) == ("optimal", {"power": 4})


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_a_gas_series_counts_its_times(tmp_path):
    site = Site(tmp_path, "store", source='series = "day.csv"\nperiods = 3\nsettings.nt = 4')
    site.file.write_text(site.file.read_text().replace('"dc"', '"gas"'))
    shutil.copytree(EXAMPLES / "valley", site.incoming / "valley.m")
    rows = [f"2030-01-01 {h:02}:00,demand,households,withdrawal_nominal,40\n" for h in (0, 9, 23)]
    header = "timestamp,component_type,component_id,parameter,value\n"
    (tmp_path / "day.csv").write_text(header + "".join(rows[:2]))
    assert "has 2 periods" in run_pipeline(site.file).message
    (tmp_path / "day.csv").write_text(header + "".join(rows))
    assert run_pipeline(site.file).data_time == "2030-01-01T00:00:00"
    assert site.summary()["periods"] == {"gas": 3}
