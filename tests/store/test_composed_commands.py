"""`show`, `query` and `diff` on a composed model, which must load no member."""

import json

import numpy as np
import pytest

from tests.store.models import made_up_result, plan_of, plant
from workbench.api.differences import diff_runs, diff_versions
from workbench.api.run import run_of
from workbench.cli.app import app
from workbench.store import MemberResult, open_store, versions


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = open_store(tmp_path_factory.mktemp("composed"))
    named = (("a", 1), ("b", 2), ("c", 3), ("b", 4))
    a, b, c, later_b = store.save_many((name, plant(need), None) for name, need in named)
    for token, members in (("first", [a, b]), ("second", [a, later_b, c])):
        parent = plan_of(members)
        arrays = np.ones(3), np.ones(1), np.ones(3)
        shares = {f"m{i}": MemberResult(own.number, 0, *arrays) for i, own in enumerate(members)}
        store.save_member_results(token, shares)
        store.save_run(store.save(parent), made_up_result(parent), members=token)
    return store


@pytest.fixture(autouse=True)
def only_parents_load(monkeypatch):
    def checked(records):
        assert records[0].name == "plan"
        return original(records)

    original = versions.from_records
    monkeypatch.setattr(versions, "from_records", checked)


def test_show_and_query_list_the_members(store, capsys):
    def command(*words):
        app([*words, "--store", store.address, "--json"], standalone_mode=False)
        return json.loads(capsys.readouterr().out)

    shown, listed = command("show", "plan"), command("query", "plan", "members")
    assert (shown["variables"], shown["members"]) == (10, listed)
    assert [(row["model"], row["version"]) for row in listed] == [("a", 1), ("b", 2), ("c", 1)]
    assert [row["name"] for row in shown["families"]] == ["owner", "same0", "same1", "same2"]


def test_diff_names_the_members_that_changed(store):
    table = diff_versions(store, "plan@1", "plan@2").query("element in ['member', 'node']")
    assert table[["name", "field", "before", "after"]].to_numpy().tolist() == [
        ["m1", "version", "b@1", "b@2"],
        ["m2", "added", None, "c@1"],
    ]
    records = store.run_records()
    runs = (run_of(store.load_run(r.number), r.number, r.version, {}, {}) for r in records)
    changes = diff_runs(store, *runs).query("table == 'members'").set_index("element")["after"]
    assert changes.to_dict() == {"m1": 2, "m2": 1}
