"""The store on both back ends: python -m benchmarks.store [--quick] [--engine embedded|neo4j].

The peer of a save is a raw bulk write: the same nodes, edges, graphs, relationships and payloads,
made beforehand and sent through the bare driver into the same store, with the same indexes.
Queries run with five other large models in the store. Neo4j is a server that this script starts.
"""

import argparse
import os
import secrets
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import ladybug
import numpy as np
import pyarrow
from neo4j import GraphDatabase

from benchmarks.harness import print_table
from tools.neo4j_server import USERNAME, Neo4jServer
from workbench import OptiGraph, StoredModel, read
from workbench.model.records import to_records
from workbench.store import open_store
from workbench.store.payloads import pack
from workbench.store.schema import ElementTable
from workbench.store.structure import structure_tables

RAW_STRUCTURE = 1_000_000
RAW_BATCH = 10_000


def mesh(pipes, name):
    """The space-time grids of pipes, 24 by 20 nodes each, joined end to end. Edges hold 3 nodes."""
    graph = OptiGraph(name)
    shape = (pipes, 24, 20)
    rng = np.random.default_rng(pipes)
    points = graph.add_nodes(name, shape, attributes={"time": np.arange(24)[:, None]})
    density = points.add_variable("density", lower=1, upper=100, start=50 + rng.random(shape))
    flow = points.add_variable("flow", start=rng.random(shape))
    demand = points.add_parameter("demand", rng.random(shape))
    points.minimize((flow - demand) ** 2)
    here, before, ahead = np.s_[:, 1:, :-1], np.s_[:, :-1, :-1], np.s_[:, 1:, 1:]
    graph.link("mass", density[here] - density[before] + flow[ahead] - flow[here] == 0)
    friction = rng.random((pipes, 23, 19)) * flow[:, :-1, 1:] ** 2 / density[:, :-1, 1:]
    graph.link("momentum", flow[ahead] + density[ahead] - density[here] + friction == 0)
    graph.link("junction", flow[:-1, :, -1] == flow[1:, :, 0])
    return graph


def timed(action):
    began = time.perf_counter()
    outcome = action()
    return time.perf_counter() - began, outcome


def raw_rows(graph, structure, attributes):
    """The tables of a save, under uids and hashes that the store does not use."""
    tables = list(structure_tables(graph.columns().topology, structure, attributes))
    bundles = [pack(record.header, record.arrays) for record in to_records(graph)]
    chunks = {key: bytes(chunk) for bundle in bundles for key, chunk in bundle.chunks.items()}
    return tables, {f"raw{structure}{key}": chunk for key, chunk in chunks.items()}


def raw_embedded(folder, tables, payloads):
    """Arrow tables into COPY in one transaction, and the payloads into one file."""
    commands = []
    for table in filter(len, tables):
        if isinstance(table, ElementTable):
            names = ", ".join(f"`{name}`" for name in table.columns)
            command, columns = f"COPY {table.label}({names}) FROM $rows", table.columns
        else:
            command = f"COPY {table.type} FROM $rows (from='{table.source}', to='{table.target}')"
            columns = {"a": table.sources, "b": table.targets}
        commands.append((command, {"rows": pyarrow.table(columns)}))

    def write():
        with open(Path(folder) / "raw.bin", "wb") as file:
            file.writelines(payloads.values())
            file.flush()
            os.fsync(file.fileno())
        with ladybug.Database(Path(folder) / "graph.lbug") as database:
            connection = ladybug.Connection(database)
            connection.execute("BEGIN TRANSACTION")
            for command, parameters in commands:
                connection.execute(command, parameters)
            connection.execute("COMMIT")
            connection.close()

    return timed(write)[0]


def raw_neo4j(driver, tables, payloads):
    """Lists into UNWIND, a batch a transaction."""
    batches = []
    for table in tables:
        if isinstance(table, ElementTable):
            columns = table.columns
            properties = ", ".join(f"`{name}`: $`{name}`[i]" for name in columns)
            action = f"CREATE (:{table.label} {{{properties}}})"
        else:
            columns = {"uid": table.sources, "other": table.targets}
            action = (
                f"MATCH (a:{table.source} {{uid: $uid[i]}}) "
                f"MATCH (b:{table.target} {{uid: $other[i]}}) CREATE (a)-[:{table.type}]->(b)"
            )
        lists = {name: np.asarray(column, object).tolist() for name, column in columns.items()}
        for start in range(0, len(table), RAW_BATCH):
            batch = {name: items[start : start + RAW_BATCH] for name, items in lists.items()}
            batches.append((f"UNWIND range(0, size($uid) - 1) AS i {action}", batch))
    rows = [{"hash": key, "data": data} for key, data in payloads.items()]
    create = "UNWIND $rows AS row CREATE (:OptiPayload {hash: row.hash, data: row.data})"
    batches += [(create, {"rows": rows[start : start + 20]}) for start in range(0, len(rows), 20)]

    def write():
        with driver.session(database="neo4j") as session:
            for text, parameters in batches:
                session.run(text, parameters).consume()

    return timed(write)[0]


def measure_saving(store, raw_write, graph, structure):
    graph.columns()
    saving, version = timed(lambda: store.save(graph))
    raw = raw_write(*raw_rows(graph, structure, store.attributes(version)))
    return {
        "engine": store.engine,
        "model": graph.name,
        "nodes": version.nodes,
        "edges": version.edges,
        "raw write (s)": raw,
        "save (s)": saving,
        "save / raw": saving / raw,
    }


def measure_use(store, graph):
    first = store.version(graph.name)
    stored = StoredModel(store, first)
    loading, loaded = timed(stored.load)
    assert loaded.equals(graph)
    topology = graph.columns().topology
    seed = topology.node_names(np.array([topology.node_count // 2]))
    walking, near = timed(lambda: stored.neighborhood(seed, distance=10))
    partition = stored.partition(4, imbalance=0.05)
    expanding, expanded = timed(lambda: stored.expand_parts(partition, 10))
    block = graph.columns().variables[0]
    loaded.variable(block.name).set_start(np.random.default_rng(1).random(block.shape))
    for block in graph.columns().parameters:
        parameter = loaded.parameter(block.name)
        parameter.set(1.02 * graph.columns().parameter_values[block.span].reshape(block.shape))
    saving, version = timed(lambda: store.save(loaded))
    assert (version.number, version.structure) == (2, first.structure)
    return {
        "load (s)": loading,
        "save new numbers (s)": saving,
        "ten hops (s)": walking,
        "nodes reached": len(near),
        "expand 4 parts by 10 (s)": expanding,
        "nodes in them": sum(map(len, expanded)),
    }


def measure(store, raw_write, power, pipes):
    # The first models also warm the server. The raw copy of the mesh is the fifth other model.
    for number in range(4):
        store.save(mesh(pipes, f"other{number}"))
    graphs = [power, mesh(pipes, "mesh")]
    rows = [
        measure_saving(store, raw_write, graph, RAW_STRUCTURE + number)
        for number, graph in enumerate(graphs)
    ]
    # A server plans a query when it first meets it.
    measure_use(store, mesh(pipes, "other0"))
    return [row | measure_use(store, graph) for row, graph in zip(rows, graphs, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small models")
    parser.add_argument("--engine", choices=["embedded", "neo4j"], help="only this back end")
    options = parser.parse_args()
    power = read("pglib:case118_ieee" if options.quick else "pglib:case9241_pegase", "dc")
    pipes = 4 if options.quick else 271
    rows = []
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if options.engine != "neo4j":
            store = open_store(scratch / "store")
            rows += measure(store, partial(raw_embedded, store.address), power, pipes)
        if options.engine != "embedded":
            auth = (USERNAME, secrets.token_hex(12))
            server = Neo4jServer(scratch / "server", auth[1], page_cache="2g")
            stack.callback(server.kill)
            server.start()
            store = stack.enter_context(open_store(server.address, auth=auth))
            driver = stack.enter_context(GraphDatabase.driver(server.address, auth=auth))
            rows += measure(store, partial(raw_neo4j, driver), power, pipes)
    print_table("The store", rows)


if __name__ == "__main__":
    main()
