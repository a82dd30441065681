// name: family_payloads
MATCH (v:OptiVersion)-[:HAS_FAMILY]->(:OptiFamily)-[:HAS_PAYLOAD]->(p:OptiPayload)
WHERE v.uid IN $keys
RETURN DISTINCT p.hash AS hash

// name: run_payloads
MATCH (r:OptiRun)-[:HAS_PAYLOAD]->(p:OptiPayload) WHERE r.number IN $keys
RETURN DISTINCT p.hash AS hash

// name: partition_payloads
MATCH (t:OptiPartition)-[:HAS_PAYLOAD]->(p:OptiPayload) WHERE t.uid IN $keys
RETURN DISTINCT p.hash AS hash

// name: result_payloads
UNWIND $keys AS wanted
MATCH (:OptiResult {uid: wanted})-[:HAS_PAYLOAD]->(p:OptiPayload)
RETURN DISTINCT p.hash AS hash

// name: results_of_runs
MATCH (r:OptiRun)-[:HAS_RESULT]->(x:OptiResult) WHERE r.number IN $keys RETURN x.uid AS uid

// name: results
UNWIND $keys AS wanted
MATCH (x:OptiResult {uid: wanted}) DETACH DELETE x

// name: arrays
MATCH (x:OptiConstraint) WHERE x.version IN $keys DETACH DELETE x;
MATCH (x:OptiVariable) WHERE x.version IN $keys DETACH DELETE x;
MATCH (x:OptiParameter) WHERE x.version IN $keys DETACH DELETE x;

// name: runs_of_versions
MATCH (v:OptiVersion)-[:HAS_RUN]->(r:OptiRun) WHERE v.uid IN $keys
RETURN r.number AS number

// name: present_runs
MATCH (r:OptiRun) WHERE r.number IN $keys RETURN r.number AS number

// name: structure_users
MATCH (v:OptiVersion)-[:HAS_STRUCTURE]->(:OptiStructure {uid: $structure})
RETURN v.uid AS uid

// name: families
MATCH (v:OptiVersion)-[:HAS_FAMILY]->(f:OptiFamily) WHERE v.uid IN $keys DETACH DELETE f

// name: versions
MATCH (v:OptiVersion) WHERE v.uid IN $keys DETACH DELETE v

// name: runs
MATCH (r:OptiRun) WHERE r.number IN $keys DETACH DELETE r

// name: parts
MATCH (t:OptiPartition)-[:HAS_PART]->(p:OptiPart) WHERE t.uid IN $keys DETACH DELETE p

// name: partitions
MATCH (t:OptiPartition) WHERE t.uid IN $keys DETACH DELETE t

// name: structure
MATCH (s:OptiStructure {uid: $structure}) DETACH DELETE s

// name: models
UNWIND $models AS wanted
MATCH (m:OptiModel {name: wanted}) DETACH DELETE m

// name: unused_payloads
UNWIND $hashes AS wanted
MATCH (p:OptiPayload {hash: wanted})
WHERE NOT EXISTS { MATCH (p)<-[:HAS_PAYLOAD]-() }
DETACH DELETE p
