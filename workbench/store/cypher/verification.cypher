// name: drafts
// Only on Neo4j.
MATCH (d:OptiDraft) RETURN d.uid AS uid

// name: unused_payloads
MATCH (p:OptiPayload) WHERE NOT EXISTS { MATCH (p)<-[:HAS_PAYLOAD]-() }
RETURN p.hash AS hash

// name: runs_with_node_values
MATCH (r:OptiRun)-[:HAS_VALUE]->(:OptiNode) RETURN DISTINCT r.number AS number

// name: runs_with_edge_values
MATCH (r:OptiRun)-[:HAS_VALUE]->(:OptiEdge) RETURN DISTINCT r.number AS number

// name: node_values
MATCH (:OptiRun {number: $number})-[h:HAS_VALUE]->(n:OptiNode)
RETURN h.name AS name, collect(n.uid) AS uids, count(h.value) AS numbers

// name: edge_values
MATCH (:OptiRun {number: $number})-[h:HAS_VALUE]->(e:OptiEdge)
RETURN h.name AS name, collect(e.uid) AS uids, count(h.value) AS numbers

// name: members
MATCH (p:OptiVersion)-[h:HAS_MEMBER]->(m:OptiVersion)
RETURN p.uid AS parent, h.position AS position, h.name AS name, m.model AS model, m.hash AS hash
