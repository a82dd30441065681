"""What would be a wrong answer, or too large, is refused or fails the check."""

from dataclasses import replace

import pytest

from tests.composed.models import WEATHER, plan, scenario
from workbench import InputError, ModelError, OptiGraph, Workbench, diagnose, optimize, to_pyomo
from workbench.queries import twins
from workbench.solve.composed import ranks, schur


@pytest.fixture(scope="module")
def wb(tmp_path_factory):
    with Workbench(tmp_path_factory.mktemp("composed") / "store") as opened:
        opened.save(plan(dict(zip(WEATHER, opened.save_many(scenario, WEATHER), strict=True))))
        yield opened


def test_a_parent_is_never_taken_for_the_whole(wb):
    graph = plan({"dry": wb.model("dry")})
    for use in (optimize, to_pyomo, diagnose):
        with pytest.raises(ModelError, match="only a reference"):
            use(graph)
    with pytest.raises(ModelError, match="only a reference"):
        optimize(graph.part(["owner"]))


def test_a_parent_cannot_change_its_members(wb):
    graph = plan({"dry": wb.model("dry")})
    with pytest.raises(InputError, match=r"Did you mean 'hour\.fuel'"):
        graph.variable("dry/hour.fule")
    graph.variable("dry/hour.fuel").fix(0)
    with pytest.raises(ModelError, match="cannot change"):
        wb.save(graph)
    with pytest.raises(ModelError, match="members of its own"):
        OptiGraph().add_subgraph(wb.model("plan"))


def test_what_does_not_fit_is_refused_before_it_is_read(wb, monkeypatch):
    monkeypatch.setattr(twins, "free_bytes", lambda: 1000)
    for use in (wb.load, wb.solve):
        with pytest.raises(InputError, match="GB are free"):
            use("plan")


def test_a_wrong_value_in_a_member_fails_the_check(wb, monkeypatch):
    def spoilt(self, run):
        hold(self, run)
        self.held[2].point.primal[-1] += 0.01

    hold = ranks.RankShare.hold
    monkeypatch.setattr(ranks.RankShare, "hold", spoilt)
    run = wb.solve("plan", "schur", parts=1)
    assert run.status == "failed"
    assert "hour.load[2] is violated by 0.01. That is in the member wet." in run.message
    assert run.members().empty


def test_prices_that_the_members_do_not_bear_out_fail_the_check(wb, monkeypatch):
    def spoilt(self, answers):
        solution = joined(self, answers)
        # Their sum stays, so the parent alone sees nothing wrong.
        return replace(solution, duals=solution.duals + [1, -1, 0, 0, 0])  # noqa: RUF005

    joined = schur._Solver._joined
    monkeypatch.setattr(schur._Solver, "_joined", spoilt)
    run = wb.solve("plan", "schur", parts=1)
    assert run.status == "failed"
    assert "misses the optimality conditions" in run.message
