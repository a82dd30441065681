// name: all
MATCH (v:OptiVersion)-[:HAS_RUN]->(r:OptiRun) RETURN r, v

// name: of_model
MATCH (v:OptiVersion {model: $model})-[:HAS_RUN]->(r:OptiRun) RETURN r, v

// name: of_version
MATCH (v:OptiVersion {uid: $version})-[:HAS_RUN]->(r:OptiRun) RETURN r, v

// name: numbered
MATCH (v:OptiVersion)-[:HAS_RUN]->(r:OptiRun {number: $number}) RETURN r, v

// name: counts
MATCH (v:OptiVersion)-[:HAS_RUN]->(r:OptiRun) RETURN v.model AS model, count(r) AS runs

// name: with_token
MATCH (r:OptiRun {token: $token}) RETURN r.number AS number

// name: unpublish
MATCH (:OptiRun {number: $number})-[h:HAS_VALUE]->() WHERE h.name IN $names DELETE h

// name: node_values
MATCH (:OptiRun {number: $number})-[h:HAS_VALUE]->(n:OptiNode)
RETURN h.name AS name, collect(n.position) AS positions, collect(h.value) AS numbers

// name: edge_values
MATCH (:OptiRun {number: $number})-[h:HAS_VALUE]->(e:OptiEdge)
RETURN h.name AS name, collect(e.position) AS positions, collect(h.value) AS numbers
