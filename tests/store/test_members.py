"""Composed models in the store: members by reference, and their results."""

import pickle

import numpy as np
import pytest

from workbench import InputError, OptiGraph, StoreError, optimize
from workbench.model.result import Result
from workbench.store import Counts, MemberResult, copy, open_store

from .models import plan_of, plant


def share(value):
    return MemberResult(value, 0.0, np.full(3, value), np.full(1, -value), np.full(3, np.nan))


@pytest.fixture
def composed(store):
    members = store.save_many((f"plant{i}", plant(i + 1), {"i": i}) for i in range(3))
    return store.save(plan_of(members)), members


def save_run(store, parent, token="token"):
    store.save_member_results(token, {"m0": share(9.0), "m1": share(2.0)})
    store.save_member_results(token, {"m0": share(1.0), "m2": share(3.0)})
    return store.save_run(parent, own_result(store, parent), members=token)


def own_result(store, parent):

    arrays = np.zeros(parent.variables), np.zeros(parent.constraints), np.zeros(parent.variables)
    return Result(store.load(parent).columns(), "optimal", 6.0, 0.0, *arrays)


def test_members_share_a_structure_and_are_found_without_loading(store, composed):
    parent, members = composed
    assert len({member.structure for member in members}) == 1
    assert store.members(parent) == {f"m{i}": member for i, member in enumerate(members)}
    assert store.parents(members[1]) == [parent]
    assert (parent.members, parent.total_variables, parent.total_constraints) == (3, 10, 6)
    assert store.models().set_index("model").loc["plan", "variables"] == 10
    assert store.variable_shapes("plant1") == {"unit.size": (), "unit.output": (2,)}

    again = [("plant0", plant(1), None), ("plant1", plant(7), None), ("plant1", plant(8), None)]
    assert list(map(str, store.save_many(again))) == ["plant0@1", "plant1@2", "plant1@3"]
    latest = store.latest(["plant1", "plant2", "absent"])
    assert {name: own.number for name, own in latest.items()} == {"plant1": 3, "plant2": 1}
    with pickle.loads(pickle.dumps(store.handle())).open() as opened:  # noqa: S301
        graphs = opened.load_members([members[2].reference(), members[1], members[2]])
        assert [optimize(graph).objective for graph in graphs] == pytest.approx([3, 2, 3])
    assert store.verify() == []


def test_a_parent_needs_its_members_and_keeps_them(store, composed, tmp_path):
    parent, members = composed
    with pytest.raises(InputError, match="does not hold the member plant0@1"):
        open_store(tmp_path / "other").save(store.load(parent))
    with pytest.raises(InputError, match="plant1@1 is a member of plan@1"):
        store.delete("plant1")
    store.save(plan_of(members[:1]), "small")
    save_run(store, parent)
    assert store.delete("plan", members=True) == Counts(versions=3, runs=1)
    assert store.models()["model"].tolist() == ["plant0", "small"]
    assert store.verify() == []


def test_a_run_is_visible_only_with_all_its_results(store, composed):
    parent, _ = composed
    store.save_member_results("lost", {"m0": share(5.0)})
    with pytest.raises(StoreError, match=r"2 members .* no stored result"):
        store.save_run(parent, own_result(store, parent), members="lost")
    assert store.run_records() == []

    number = save_run(store, parent)
    store.save_member_results("token", {"m0": share(7.0)})  # From a worker that was given up.
    assert store.member_results(number)["objective"].tolist() == [1, 2, 3]
    result = store.load_member_result(number, "m2")
    assert (result.status, result.objective, result.dual("demand")) == ("optimal", 3, -3)
    assert store.load_member_results(number, ["m0"])["m0"].primal.tolist() == [1, 1, 1]
    with pytest.raises(InputError, match="no result of a member 'm9'"):
        store.load_member_result(number, "m9")

    store.clean(abandoned_after=0)
    assert store.cypher("MATCH (x:OptiResult) RETURN count(x) AS n")["n"].tolist() == [3]
    assert store.verify() == []


def test_a_copy_brings_members_and_results_even_under_other_numbers(store, composed, tmp_path):
    save_run(store, composed[0])
    store.save(OptiGraph("unrelated"))
    copy(store, tmp_path / "all.zip")
    target = open_store(tmp_path / "target")
    target.save(plant(50), "plant1")
    with pytest.warns(UserWarning, match="plant1@1 is plant1@2"):
        assert copy(tmp_path / "all.zip", target, "plan") == Counts(versions=4, runs=1)
    assert str(target.members("plan")["m1"]) == "plant1@2"
    assert target.load_member_result(1, "m1").graph.parameter("need").value == 2
    assert copy(store, target, "plan") == Counts()
    assert target.verify() == []


@pytest.mark.parametrize(
    ("harm", "found"),
    [
        ("MATCH ()-[h:HAS_MEMBER {name: 'm1'}]->() DELETE h", "plan@1: HAS_MEMBER"),
        ("MATCH (x:OptiResult {member: 'm1'}) DETACH DELETE x", "run 1: it has not one result"),
        ("MATCH (p:OptiParameter {minimum: 2.0}) SET p.minimum = 5.0", "plant1@1: the property"),
    ],
)
def test_verify_names_what_a_composed_model_has_lost(store, composed, harm, found):
    save_run(store, composed[0])
    with store.backend.writing() as writer:
        writer.commit(lambda change: change.run(harm))
    assert any(str(damage).startswith(found) for damage in store.verify())
