"""Members on Dask workers: built there, solved there, and loaded elsewhere after a loss."""

import os
import pickle
import signal

import pytest

from tests.composed.models import LOADS, WEATHER, assert_same, horizon, period, plan, scenario
from workbench import InputError, Workbench, optimize
from workbench.solve.composed.members import MemberSource
from workbench.solve.parallel.cluster import dask_client
from workbench.store import Store


@pytest.fixture(scope="module")
def client():
    with dask_client(workers=2) as opened:
        yield opened


@pytest.fixture
def wb(tmp_path):
    with Workbench(tmp_path / "store") as opened:
        yield opened


def test_the_caller_reads_no_member_and_survives_a_lost_worker(wb, client, monkeypatch):
    def lose_a_worker(step):
        # After the last round, when the worker holds points that are not yet checked or stored.
        if step.phase == "check":
            assert wb.runs().empty
            os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)

    with monkeypatch.context() as patch:
        for name in ("load_members", "save_member_results"):
            patch.delattr(Store, name)
        members = wb.save_many(scenario, WEATHER, scheduler=client)
        wb.save(plan(dict(zip(WEATHER, members, strict=True))))
        run = wb.solve("plan", "benders", scheduler=client, progress=lose_a_worker)
    assert run.details["rebuilt_subproblems"]
    assert len({member.record.structure for member in members}) == 1
    assert_same(run, optimize(plan({name: scenario(rain) for name, rain in WEATHER.items()})))
    assert run.member(members[2]).value("fuel") == pytest.approx(run.value("wet/hour.fuel"))


def test_schwarz_on_workers(wb, client):
    wb.save(horizon(dict(zip(LOADS, wb.save_many(period, LOADS), strict=True))))
    run = wb.solve("horizon", "schwarz", scheduler=client, parts=2, overlap=1, tolerance=1e-8)
    plain = horizon({name: period(load) for name, load in LOADS.items()})
    assert_same(run, optimize(plain, tolerance=1e-10), 1e-4)


def test_save_many_does_only_what_is_missing(wb, tmp_path):
    folder = str(tmp_path)

    def build(rain):
        if rain == 1.4 and os.path.exists(f"{folder}/broken"):
            raise OSError("no data")
        with open(f"{folder}/built", "a") as log:
            log.write(f"{rain} ")
        return scenario(rain)

    (tmp_path / "broken").touch()
    with pytest.raises(OSError, match="in building 'wet'"):
        wb.save_many(build, WEATHER)
    (tmp_path / "broken").unlink()
    members = wb.save_many(build, WEATHER | {"mild": 1.1})
    assert (tmp_path / "built").read_text() == "0.6 1.05 1.1 1.4 2.1 "
    assert [str(member.record) for member in members] == ["dry@1", "mild@2", "wet@1", "flood@1"]
    (other,) = wb.save_many(lambda rain: scenario(rain, curved=True), {"dry": 0.6})
    assert other.version == 2
    with pytest.raises(InputError, match="returned a float"):
        wb.save_many(float, {"number": 1})


def test_credentials_stay_with_the_caller_on_neo4j(neo4j_address, neo4j_login):
    _, username, password = neo4j_login
    with Workbench(neo4j_address, auth=(username, password)) as wb:
        assert password.encode() not in pickle.dumps(MemberSource(wb.store))
