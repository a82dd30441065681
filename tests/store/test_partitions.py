import pytest

from tests.store.models import census, chain
from workbench.model.errors import InputError

MEMBERS = """
MATCH (:OptiStructure {uid: $structure})-[:HAS_PARTITION]->(:OptiPartition {name: $name})
      -[:HAS_PART]->(p:OptiPart)<-[:IN_PART]-(n:OptiNode)
RETURN p.number AS part ORDER BY n.uid
"""


def test_new_versions_inherit_a_partition(store):
    first = store.save(chain())
    described = {"settings": {"seed": 1}, "statistics": {"cut_links": 2, "imbalance": 0}}
    saved = store.save_partition(first, [0, 0, 1, 1, 2, 2], name="it's 3", **described)
    second = store.save(chain(load=2.0))
    assignment, record = store.load_partition(second, "it's 3")
    assert assignment.tolist() == [0, 0, 1, 1, 2, 2]
    assert store.partitions(second) == [record] == [saved]
    assert (record.parts, record.settings, record.statistics) == (3, *described.values())
    members = store.cypher(MEMBERS, {"structure": second.structure, "name": "it's 3"})
    assert members["part"].tolist() == assignment.tolist()


def test_a_partition_replaces_its_namesake_and_can_be_deleted(store):
    version = store.save(chain())
    bare = census(store)
    first = store.save_partition(version, [0, 0, 1, 1, 2, 2], name="p")
    assert store.save_partition(version, [0, 0, 1, 1, 2, 2], name="p") == first
    store.save_partition(version, [1, 1, 1, 0, 0, -1], name="p")
    members = store.cypher(MEMBERS, {"structure": version.structure, "name": "p"})
    assert members["part"].tolist() == [1, 1, 1, 0, 0]
    assert census(store)["OptiPart"] == 2
    store.delete_partition(version, "p")
    assert census(store) == bare
    with pytest.raises(InputError, match="no partition 'p'"):
        store.load_partition(version, "p")
    for assignment in ([0, 1], [0.5] * 6, [0, 0, 0, 0, 0, 6], [-2] * 6):
        with pytest.raises(InputError, match="node"):
            store.save_partition(version, assignment, name="bad")
