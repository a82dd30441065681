import numpy as np
import pytest

from tests.queries.models import CONTROL_OPTIMUM, control, random_sample
from workbench import InputError, optimize
from workbench.queries import aggregate, partition_by_attribute, partition_graph

PARTS = """
MATCH (n:OptiNode)-[:IN_PART]->(part:OptiPart)<-[:HAS_PART]-(p:OptiPartition {name: $name})
WHERE p.structure = $structure
RETURN n.position AS node, part.number AS part, p.cut_links AS cut_links ORDER BY node
"""


def test_a_stored_partition_equals_one_made_in_memory_and_shows_in_cypher(save):
    graph = random_sample(0, count=60, links=80).graph
    stored = save(graph)
    for made, expected in (
        (stored.partition((2, 2), seed=3), partition_graph(graph, (2, 2), seed=3)),
        (stored.partition_by_attribute("area"), partition_by_attribute(graph, "area")),
    ):
        loaded = stored.load_partition(made.name)
        assert loaded.statistics() == made.statistics() == expected.statistics()
        assert np.array_equal(loaded.assignment, expected.assignment)
        seen = stored.cypher(PARTS, {"name": made.name})
        assert seen["part"].tolist() == expected.assignment.tolist()
        assert set(seen["cut_links"]) == {expected.cut_links}
    assert stored.load_partition().name == "area-3"


def test_equal_settings_are_reused_also_by_a_version_with_new_numbers(save, store):
    graph = control(20)
    first = save(graph)
    first.partition(4)
    graph.variable("u").set_bounds(lower=-5)
    second = save(graph)
    records = store.partitions(first.record)
    assert (second.version, second.partition(4).name) == (2, "mtkahypar-4")
    assert store.partitions(second.record) == records
    second.partition(4, node_weights=np.arange(39))
    second.partition(2, within="mtkahypar-4", name="finer")
    assert second.partitions()["parts"].tolist() == [4, 4, 8]
    second.delete_partition("finer")
    assert len(first.partitions()) == 2


def test_a_stored_model_is_aggregated_by_a_users_labels(save, store):
    stored = save(control())
    labels = stored.nodes().set_index("name")["time"] // 50
    halves = stored.partition_from_vector(labels.iloc[::-1], name="halves")
    assert (halves.sizes, halves.cut_links) == ((100, 99), 1)
    merged, _ = aggregate(stored, partition=halves)
    again = save(merged)
    assert again.nodes()["variables"].tolist() == [100, 99]
    assert optimize(again.load()).objective == pytest.approx(CONTROL_OPTIMUM, abs=1e-5)
    with pytest.raises(InputError, match="covers 199 nodes"):
        again.expand_parts(halves, 1)
    with pytest.raises(InputError, match="from 0 to 1"):
        halves.nodes(2)
    store.save_partition(stored.record, halves.assignment, name="bare")
    assert stored.load_partition("bare").statistics() == halves.statistics()
