// Composed models: their members, and the results of those.

// name: of_version
MATCH (:OptiVersion {uid: $version})-[h:HAS_MEMBER]->(m:OptiVersion)
RETURN h.name AS name, h.position AS position, m

// name: named
MATCH (:OptiVersion {uid: $version})-[h:HAS_MEMBER]->(m:OptiVersion) WHERE h.name = $path RETURN m

// name: parents
UNWIND $keys AS wanted
MATCH (p:OptiVersion)-[:HAS_MEMBER]->(m:OptiVersion {uid: wanted})
RETURN DISTINCT m.uid AS member, p.uid AS parent

// name: results
MATCH (x:OptiResult {token: $token}) RETURN x

// name: some_results
MATCH (x:OptiResult {token: $token}) WHERE x.member IN $members RETURN x

// name: settle_results
MATCH (x:OptiResult {token: $token}) SET x.touched = NULL

// name: pending_tokens
MATCH (x:OptiResult) WHERE x.touched IS NOT NULL RETURN x.token AS token, max(x.touched) AS touched

// name: pending_results
MATCH (x:OptiResult {token: $token}) WHERE x.touched IS NOT NULL RETURN x.uid AS uid
