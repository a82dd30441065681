// Groups of nodes: subgraphs, and the parts of a partition.

// name: subgraphs
MATCH (g:OptiGraph {structure: $structure})
OPTIONAL MATCH (g)-[:SUBGRAPH_OF]->(parent:OptiGraph)
RETURN g.position AS position, g.name AS name, g.kind AS kind, g.depth AS depth,
       coalesce(parent.position, -1) AS parent
ORDER BY position

// name: node_owners
MATCH (n:OptiNode {structure: $structure})-[:MEMBER_OF]->(g:OptiGraph)
RETURN collect(n.position) AS position, collect(g.position) AS value

// name: edge_owners
MATCH (e:OptiEdge {structure: $structure})-[:MEMBER_OF]->(g:OptiGraph)
RETURN collect(e.position) AS position, collect(g.position) AS value

// name: members
MATCH (n:OptiNode)-[:MEMBER_OF]->(g:OptiGraph {structure: $structure})
WHERE g.name = $name OR g.name STARTS WITH $below
RETURN collect(n.position) AS position
