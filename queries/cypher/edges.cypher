// Edges, and the walks across them. nodes.cypher explains $uids, $first and $last.

// name: describe
UNWIND $uids AS uid
MATCH (n:OptiEdge)
WHERE n.uid = uid AND n.uid >= $first AND n.uid <= $last
RETURN collect(n.position) AS position, collect(n.name) AS name,
       collect(n.kind) AS kind, collect(n.family) AS family,
       collect(n.links) AS links

// name: describe_all
MATCH (n:OptiEdge {structure: $structure})
RETURN collect(n.position) AS position, collect(n.name) AS name,
       collect(n.kind) AS kind, collect(n.family) AS family,
       collect(n.links) AS links

// name: links
MATCH (e:OptiEdge {structure: $structure})
RETURN collect(e.position) AS position, collect(e.links) AS value

// name: incidence
// One number for each pair, edge * 2^32 + node, halves what is sent.
MATCH (e:OptiEdge {structure: $structure})-[:CONNECTS]->(n:OptiNode)
RETURN collect(e.position * 4294967296 + n.position) AS pairs

// name: around
// The edges that touch some nodes, each paired with all its nodes. Two MATCH clauses, because
// within one Neo4j would not go back along the relationship that it came by.
UNWIND $uids AS uid
MATCH (n:OptiNode)
WHERE n.uid = uid AND n.uid >= $first AND n.uid <= $last
WITH n
MATCH (n)<-[:CONNECTS]-(e:OptiEdge)
MATCH (e)-[:CONNECTS]->(other:OptiNode)
RETURN collect(DISTINCT e.position * 4294967296 + other.position) AS pairs

// name: neighbors
UNWIND $uids AS uid
MATCH (n:OptiNode)
WHERE n.uid = uid AND n.uid >= $first AND n.uid <= $last
WITH n
MATCH (n)<-[:CONNECTS]-(:OptiEdge)-[:CONNECTS]->(other:OptiNode)
RETURN collect(DISTINCT other.position) AS position

// name: reach_embedded
// All hops from one node at once, with the embedded engine's breadth-first search.
MATCH (:OptiNode {uid: $first})-[walk:CONNECTS* SHORTEST 1..$steps]-(other:OptiNode)
RETURN collect(other.position) AS position, collect(length(walk)) AS steps

// name: reach_neo4j
// The same on Neo4j, which searches breadth first if only the least length of the walks is used.
// Any other use of `walk` would make it list them all. Its own SHORTEST is over ten times slower.
MATCH walk = (:OptiNode {uid: $first})-[:CONNECTS*1..$steps]-(other:OptiNode)
WITH other, min(length(walk)) AS steps
RETURN collect(other.position) AS position, collect(steps) AS steps

// name: degrees
MATCH (n:OptiNode {structure: $structure})
OPTIONAL MATCH (n)<-[:CONNECTS]-(e:OptiEdge)
WITH n.uid AS node, count(e.uid) AS degree
RETURN degree, count(node) AS nodes
ORDER BY degree
