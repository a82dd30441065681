"""The commands of the crash campaign, the store that they start from, and what a store holds."""

import hashlib
import json
import shutil
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from workbench import OptiGraph, Workbench
from workbench.store import copy, open_store

CASE = str(Path(__file__).parents[2] / "examples" / "data" / "six-bus.m")
PIPELINE = f"""
name = "grid"
[source]
paths = {json.dumps(CASE)}
formulation = "dc"
settings = {{ load_scale = 0.7 }}
settle_seconds = 0
[outputs]
folder = "results"
"""


@dataclass(frozen=True)
class Command:
    """`start` is the store that it finds. One that is `itemwise` saves several things in turn."""

    words: str
    start: str = "full"
    itemwise: bool = False
    rebuilds: bool = False

    def arguments(self, address):
        return [word.format(case=CASE, store=address) for word in self.words.split()]


COMMANDS = {
    "ingest, first": Command("ingest {case} --formulation dc --name grid", start="empty"),
    "ingest, new numbers": Command(
        "ingest {case} --formulation dc --name grid --set load_scale=0.8"
    ),
    "ingest, new structure": Command("ingest {case} --name ac"),
    "ingest, mending": Command("ingest {case} --formulation dc --name grid", start="damaged"),
    "run": Command("run {case} --formulation dc --name grid --set load_scale=0.8", itemwise=True),
    "solve": Command("solve grid"),
    "partition, replacing": Command("partition grid --parts 3 --engine metis --name p"),
    "partition --delete": Command("partition grid --delete --name p"),
    "aggregate": Command("aggregate grid --partition p --name merged"),
    "publish, replacing": Command("publish grid"),
    "copy, restoring": Command("copy full.zip {store}", start="empty", itemwise=True),
    "copy, backing up": Command("copy {store} out/backup.zip"),
    "delete a version": Command("delete grid@1"),
    "delete a model": Command("delete grid"),
    "delete by a rebuild": Command("delete grid", rebuilds=True),
    "pipeline run": Command("pipeline run out/grid.toml", itemwise=True),
}

_WIPE = "MATCH (n) WHERE any(label IN labels(n) WHERE label STARTS WITH 'Opti') DETACH DELETE n"
_MEMBERS = """
MATCH (n:OptiNode)-[:IN_PART]->(p:OptiPart)
RETURN p.structure AS structure, p.partition AS partition, n.name AS node, p.number AS part
"""
_VALUES = """
MATCH (r:OptiRun)-[h:HAS_VALUE]->(e)
RETURN r.number AS run, h.name AS name, e.name AS element, h.value AS value
"""


class Stage:
    """A store at `address`, which is reset before each trial, and a `folder` to work in."""

    def __init__(self, address, folder):
        self.folder = folder
        self.store = open_store(address)
        self.backup = folder / "full.zip"
        self.output = folder / "out"
        with Workbench(folder / "full") as full:
            full.ingest(CASE, "dc", name="grid", settings={"load_scale": 0.9})
            full.solve("grid")
            grid = full.ingest(CASE, "dc", name="grid")
            grid.partition(2, engine="metis", name="p")
            run = full.solve("grid")
            full.store.publish(run.number, {"price": np.ones(grid.record.nodes)})
            full.save(_bystander())
            copy(full.store, self.backup)
            copy(full.store, folder / "earlier.zip", "grid@1")

    def reset(self, start):
        """Make the store `empty`, `full`, or full but with a `damaged` payload of grid@2."""
        store = self.store
        shutil.rmtree(self.output, ignore_errors=True)
        self.output.mkdir()
        (self.output / "grid.toml").write_text(PIPELINE)
        shutil.copy(self.folder / "earlier.zip", self.output / "backup.zip")
        if store.engine == "embedded":
            shutil.rmtree(store.address, ignore_errors=True)
            if start != "empty":
                without_reserve = shutil.ignore_patterns("reserve")
                shutil.copytree(self.folder / "full", store.address, ignore=without_reserve)
        else:
            self.change(_WIPE)
            if start != "empty":
                copy(self.backup, store)
        if start == "damaged":
            with store.reading() as session:
                text = "MATCH (f:OptiFamily {version: $uid, position: 0}) RETURN f.contents AS key"
                (row,) = session.run(text, {"uid": store.version("grid").uid})
            self.overwrite(row["key"], self.payloads()[row["key"]][::-1])

    def change(self, text, **parameters):
        """Write behind the store's back."""
        with self.store.backend.writing() as writer:
            writer.commit(lambda transaction: transaction.run(text, parameters))

    def payloads(self):
        """All payloads in their stored form."""
        with self.store.reading() as session:
            rows = session.run("MATCH (p:OptiPayload) RETURN p.hash AS hash")
            return session.read_payloads(sorted(row["hash"] for row in rows))

    def overwrite(self, key, data):
        """Put other bytes in a payload's place. If they are fewer, its file ends with them."""
        if self.store.engine == "neo4j":
            self.change("MATCH (p:OptiPayload {hash: $key}) SET p.data = $data", key=key, data=data)
            return
        with self.store.reading() as session:
            (row,) = session.run("MATCH (p:OptiPayload {hash: $key}) RETURN p", {"key": key})
        with Path(self.store.address, "payloads", row["p"]["file"]).open("rb+") as file:
            file.seek(row["p"]["start"])
            file.write(data)
            if len(data) < row["p"]["size"]:
                file.truncate()

    def contents(self):
        """Each version, partition and run as Cypher and the stored bytes show it, and the backup.

        A key has a list, so that what is doubled shows. Uids and times differ from try to try.
        """
        with self.store.reading() as session:

            def every(label):
                return [dict(row["x"]) for row in session.run(f"MATCH (x:{label}) RETURN x")]

            payloads = session.read_payloads([row["hash"] for row in every("OptiPayload")])
            versions, partitions, runs = map(every, ("OptiVersion", "OptiPartition", "OptiRun"))
            hashes = {row["uid"]: row["hash"] for row in every("OptiStructure")}
            members, values = session.run(_MEMBERS), session.run(_VALUES)
            links = session.run(
                "MATCH (f:OptiFamily)-[:HAS_PAYLOAD]->(p:OptiPayload) "
                "RETURN f.version AS version, f.position AS position, p.hash AS hash"
            )
        held = defaultdict(list)
        names = {row["uid"]: f"{row['model']}@{row['number']}" for row in versions}
        for row in versions:
            own = (link for link in links if link["version"] == row["uid"])
            data = sorted((link["position"], payloads.get(link["hash"])) for link in own)
            held[names[row["uid"]]].append(_digest(row["hash"], hashes[row["structure"]], data))
        for row in partitions:
            # All parts on its structure count, so that those of a half-written one would show.
            parts = [(m["node"], m["part"]) for m in members if m["structure"] == row["structure"]]
            data = payloads.get(row["contents"])
            held[f"partition {row['name']}"].append(_digest(data, row["settings"], sorted(parts)))
        for row in runs:
            published = sorted(tuple(v.values()) for v in values if v["run"] == row["number"])
            facts = names[row["version"]], row["status"], row["objective"], published
            held[f"run {row['number']}"].append(_digest(*facts, payloads.get(row["contents"])))
        with zipfile.ZipFile(self.output / "backup.zip") as archive:
            names = sorted(set(archive.namelist()) - {"catalogue.json"})
            listed = json.loads(archive.read("catalogue.json"))["versions"]
            data = [archive.read(name) for name in names], [row["hash"] for row in listed]
            held["the backup"].append(_digest(*data))
        return dict(held)


def _digest(*things):
    return hashlib.sha256(repr(things).encode()).hexdigest()


def _bystander():
    """A model that no command names. One array is large enough for a payload of its own."""
    graph = OptiGraph("bystander")
    node = graph.add_node("node")
    node.add_variable("x", shape=2100, lower=np.random.default_rng(0).random(2100))
    return graph
