// What only Neo4j runs.

// name: schema
CREATE CONSTRAINT opti_store IF NOT EXISTS FOR (n:OptiStore) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_draft IF NOT EXISTS FOR (n:OptiDraft) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_model IF NOT EXISTS FOR (n:OptiModel) REQUIRE n.name IS UNIQUE;
CREATE CONSTRAINT opti_version IF NOT EXISTS FOR (n:OptiVersion) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_family IF NOT EXISTS FOR (n:OptiFamily) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_payload IF NOT EXISTS FOR (n:OptiPayload) REQUIRE n.hash IS UNIQUE;
CREATE CONSTRAINT opti_structure IF NOT EXISTS FOR (n:OptiStructure) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_graph IF NOT EXISTS FOR (n:OptiGraph) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_node IF NOT EXISTS FOR (n:OptiNode) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_edge IF NOT EXISTS FOR (n:OptiEdge) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_partition IF NOT EXISTS FOR (n:OptiPartition) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_part IF NOT EXISTS FOR (n:OptiPart) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_run IF NOT EXISTS FOR (n:OptiRun) REQUIRE n.number IS UNIQUE;
CREATE CONSTRAINT opti_variable IF NOT EXISTS FOR (n:OptiVariable) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_parameter IF NOT EXISTS FOR (n:OptiParameter) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_constraint IF NOT EXISTS FOR (n:OptiConstraint) REQUIRE n.uid IS UNIQUE;
CREATE CONSTRAINT opti_result IF NOT EXISTS FOR (n:OptiResult) REQUIRE n.uid IS UNIQUE;
CREATE INDEX opti_variable_version IF NOT EXISTS FOR (n:OptiVariable) ON (n.version);
CREATE INDEX opti_parameter_version IF NOT EXISTS FOR (n:OptiParameter) ON (n.version);
CREATE INDEX opti_constraint_version IF NOT EXISTS FOR (n:OptiConstraint) ON (n.version);
CREATE INDEX opti_result_token IF NOT EXISTS FOR (n:OptiResult) ON (n.token);
CREATE INDEX opti_result_touched IF NOT EXISTS FOR (n:OptiResult) ON (n.touched);
CREATE INDEX opti_version_model IF NOT EXISTS FOR (n:OptiVersion) ON (n.model);
CREATE INDEX opti_run_token IF NOT EXISTS FOR (n:OptiRun) ON (n.token);
CREATE INDEX opti_graph_structure IF NOT EXISTS FOR (n:OptiGraph) ON (n.structure);
CREATE INDEX opti_node_structure IF NOT EXISTS FOR (n:OptiNode) ON (n.structure);
CREATE INDEX opti_edge_structure IF NOT EXISTS FOR (n:OptiEdge) ON (n.structure);
CREATE INDEX opti_node_name IF NOT EXISTS FOR (n:OptiNode) ON (n.structure, n.name);
CREATE INDEX opti_edge_name IF NOT EXISTS FOR (n:OptiEdge) ON (n.structure, n.name);

// name: await_indexes
UNWIND ['opti_node_name', 'opti_edge_name'] AS name
CALL db.awaitIndex(name, 300)
RETURN count(*) AS indexes

// name: create_store
MERGE (s:OptiStore {uid: 0})
ON CREATE SET s.format = $format, s.last_uid = 0, s.last_run = 0, s.attributes = $attributes

// name: lock
// Every write transaction begins with this, so writers take turns and see each other's work.
MATCH (s:OptiStore {uid: 0})
SET s.locked = timestamp()
RETURN s.format AS format

// name: read_payloads
UNWIND $hashes AS wanted
MATCH (p:OptiPayload {hash: wanted})
RETURN p.hash AS hash, p.data AS data

// name: insert_payloads
UNWIND range(0, size($hashes) - 1) AS i
CREATE (:OptiPayload {hash: $hashes[i], data: $data[i]})

// name: replace_payloads
UNWIND range(0, size($hashes) - 1) AS i
MATCH (p:OptiPayload {hash: $hashes[i]})
SET p.data = $data[i]

// name: has_lost_store
// The store's element is looked for last, since a first save creates it first.
MATCH (p:OptiPayload) WITH p LIMIT 1
WITH p WHERE NOT EXISTS { MATCH (:OptiStore) }
RETURN p.hash AS hash

// name: open_draft
MERGE (d:OptiDraft {uid: $draft})
ON CREATE SET d.touched = timestamp(), d.batches = 0

// name: draft_batches
// A draft with `touched` 0 is being removed.
MATCH (d:OptiDraft {uid: $draft}) WHERE d.touched > 0
RETURN d.batches AS batches

// name: count_batch
MATCH (d:OptiDraft {uid: $draft})
SET d.touched = timestamp(), d.batches = d.batches + 1

// name: stage_payloads
// The draft holds them, so that a delete elsewhere does not take them for unused.
MATCH (d:OptiDraft {uid: $draft})
UNWIND range(0, size($hashes) - 1) AS i
MERGE (p:OptiPayload {hash: $hashes[i]})
SET p.data = $data[i]
CREATE (d)-[:HAS_PAYLOAD]->(p)

// name: abandon_drafts
UNWIND $drafts AS draft
MATCH (d:OptiDraft {uid: draft})
SET d.touched = 0

// name: discard
MERGE (d:OptiDraft {uid: $draft})
SET d.touched = 0

// name: idle_drafts
MATCH (d:OptiDraft) WHERE d.touched <= timestamp() - $milliseconds
RETURN d.uid AS draft

// name: claim_draft
MATCH (d:OptiDraft {uid: $draft}) WHERE d.touched <= timestamp() - $milliseconds
SET d.touched = 0
RETURN d.uid AS draft

// name: remove_batch
MATCH (e:OptiEdge) WHERE e.uid >= $low AND e.uid < $high
WITH e LIMIT $rows DETACH DELETE e RETURN count(*) AS removed;
MATCH (n:OptiNode) WHERE n.uid >= $low AND n.uid < $high
WITH n LIMIT $rows DETACH DELETE n RETURN count(*) AS removed;
MATCH (g:OptiGraph) WHERE g.uid >= $low AND g.uid < $high
WITH g LIMIT $rows DETACH DELETE g RETURN count(*) AS removed;
MATCH (p:OptiPart)<-[r:IN_PART]-() WHERE p.uid >= $low AND p.uid < $high
WITH r LIMIT $rows DELETE r RETURN count(*) AS removed;
MATCH (p:OptiPart) WHERE p.uid >= $low AND p.uid < $high
WITH p LIMIT $rows DETACH DELETE p RETURN count(*) AS removed;

// name: remove_draft
MATCH (d:OptiDraft {uid: $draft})
WITH d, COLLECT { MATCH (d)-[:HAS_PAYLOAD]->(p:OptiPayload) RETURN DISTINCT p } AS held
DETACH DELETE d
WITH held UNWIND held AS p
WITH p WHERE NOT EXISTS { MATCH (p)<-[:HAS_PAYLOAD]-() }
DETACH DELETE p

// name: close_draft
MATCH (d:OptiDraft {uid: $draft})
DETACH DELETE d
