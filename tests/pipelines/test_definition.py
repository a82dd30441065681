import codecs
import random
from datetime import UTC, datetime

import pytest

from tests.pipelines.sites import Site
from workbench import InputError
from workbench.pipelines import check_pipeline, load_pipeline
from workbench.pipelines.schedule import Cron

SOURCE = '[source]\npaths = "réseau/*.m"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOURCE + "[solve]\nmetod = 'schur'", r"line 4: solve.metod: .*Did you mean method"),
        (SOURCE + "[solve]\nmethod = 'fast'", r"line 4: solve.method is 'fast'.*'central'"),
        (SOURCE + "[solve]\noverlap = 2", r"line 4: solve.overlap: .*central takes no overlap"),
        (SOURCE + "[solve]\nworkers = 2", r"line 4: solve.workers: .*central takes no workers"),
        (SOURCE + "[solve]\nmethod = 'schwarz'\noverlap = '2'", r"line 5: solve.overlap.*integer"),
        (SOURCE + "[solve]\nsolver = 'gurobi'", r"line 4: solve.solver is 'gurobi'.*highs"),
        (SOURCE + "formulation = 'soc2'", r"line 3: source.formulation is 'soc2'.*'dc'"),
        (SOURCE + "order = 'all'", r"line 3: source.order is 'all'.*'each'"),
        (SOURCE + "stale_seconds = 1", r"line 1: source: every file would be stale"),
        (SOURCE + "[retention]\nruns = '5'", r"line 4: retention.runs is '5'.*integer"),
        (SOURCE + "[outputs]\nformats = ['xls']", r"line 4: outputs.formats is 'xls'"),
        (SOURCE + "[schedule]\ncron = '61 * * * *'", r"line 4: schedule.cron"),
        (SOURCE + "[schedule]\nwatch = true\ntimezone = 'CEST'", r"line 5: .*no time zone"),
        (SOURCE + "[schedule]\n", r"nothing would start a run"),
        (SOURCE + "[partition]\nparts = 4", r"line 3: partition: the method central"),
        (SOURCE + "[on_failure]\ncommand = 'mail me'", r"line 4: on_failure.command.*list"),
        ("store = 'neo4j://a:b@host'\n" + SOURCE, r"line 1: store: .*NEO4J_PASSWORD"),
        ("store = 'a:secret@host:7687'\n" + SOURCE, r"line 1: store: (?!.*secret).*no scheme"),
        ("[source]\n", r"line 1: source.paths: this is missing"),
        ("[source]\npaths = \n", r"not valid TOML.*line 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=f"job.toml.*{message}"):
        load_pipeline(tmp_path / "job.toml")


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SOURCE.encode(),
        SOURCE.encode("utf-16"),
        SOURCE.replace("\n", "\r\n").encode("cp1252"),
    ],
)
def test_files_as_editors_save_them(tmp_path, data):
    (tmp_path / "job.toml").write_bytes(data)
    assert load_pipeline(tmp_path / "job.toml").definition.source.paths == ["réseau/*.m"]


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_a_mutated_file_loads_or_is_refused(tmp_path):
    site = Site(tmp_path, "store", "[schedule]\ncron = '0 * * * *'\ntimezone = 'Asia/Tokyo'\n")
    clean, rng, refused = site.file.read_bytes(), random.Random(0), 0
    for _ in range(400):
        at = rng.randrange(len(clean))
        rest = rng.choice([b"", clean[at:], clean[at + rng.randrange(9) :]])
        site.file.write_bytes(
            clean[:at] + rng.choice([b"", b"\0", b"[", b"9", b"\xff", b'"']) + rest
        )
        try:
            load_pipeline(site.file)
        except InputError:
            refused += 1
    assert 100 < refused < 400


def test_choices_may_be_in_capitals(tmp_path):
    (tmp_path / "job.toml").write_text(SOURCE + "formulation = 'DC'\n[outputs]\nformats = ['CSV']")
    definition = load_pipeline(tmp_path / "job.toml").definition
    assert (definition.source.formulation, definition.outputs.formats) == ("dc", ["csv"])


def test_check_tries_the_settings_and_stores_nothing(tmp_path):
    site = Site(tmp_path, "store")
    site.drop(100)
    assert "valid" in site.invoke("check").stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid.toml", "in coming"]
    Site(tmp_path, "store", "[source.settings]\nbetta = 1")
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        check_pipeline(site.file)
    Site(tmp_path, "store", "[solve.options]\npresolv = 'off'")
    with pytest.raises(InputError, match=r"solve: .*presolv"):
        check_pipeline(site.file)


@pytest.mark.parametrize(
    ("expression", "now", "expected"),
    [
        ("0 6 * * 0", "2030-01-01T00:00", "2030-01-06T05:00"),  # weekday 0 is Sunday
        ("0 6 * * *", "2030-07-01T00:00", "2030-07-01T04:00"),  # summer time
        ("30 2 * * *", "2030-03-31T00:00", "2030-03-31T01:00"),  # 02:30 does not exist that day
    ],
)
def test_cron_follows_the_time_zone(expression, now, expected):
    now, expected = (datetime.fromisoformat(t).replace(tzinfo=UTC) for t in (now, expected))
    assert Cron(expression, "Europe/Berlin").get_next_fire_time(None, now) == expected
