// Finding and describing nodes.
//
// A node's uid is structure * 2^32 + position. $first and $last are the least and the greatest of
// $uids, without which the embedded engine would scan all models. It joins an unwound list by
// hashing, whereas `IN $uids` would compare every row with every item.
// Long answers come back as lists in one record, which is many times faster than a record a row.

// name: named
MATCH (n:OptiNode {structure: $structure})
WHERE n.name IN $names
RETURN collect(n.name) AS name, collect(n.position) AS position

// name: ending_with
MATCH (n:OptiNode {structure: $structure})
WHERE n.name ENDS WITH $tail
RETURN n.name AS name, n.position AS position
ORDER BY position LIMIT 3

// name: describe
UNWIND $uids AS uid
MATCH (n:OptiNode)
WHERE n.uid = uid AND n.uid >= $first AND n.uid <= $last
RETURN collect(n.position) AS position, collect(n.name) AS name,
       collect(n.kind) AS kind, collect(n.family) AS family,
       collect(n.variables) AS variables, collect(n.constraints) AS constraints

// name: describe_neo4j
// Neo4j can look a property up by its name, so one plan and one query serve all attributes.
UNWIND $uids AS uid
MATCH (n:OptiNode {uid: uid})
RETURN collect([property IN $properties | n[property]]) AS rows

// name: values
UNWIND $uids AS uid
MATCH (n:OptiNode)
WHERE n.uid = uid AND n.uid >= $first AND n.uid <= $last AND n.{property} IS NOT NULL
RETURN collect(n.position) AS position, collect(n.{property}) AS value

// name: describe_all
MATCH (n:OptiNode {structure: $structure})
RETURN collect(n.position) AS position, collect(n.name) AS name,
       collect(n.kind) AS kind, collect(n.family) AS family,
       collect(n.variables) AS variables, collect(n.constraints) AS constraints

// name: values_all
MATCH (n:OptiNode {structure: $structure})
WHERE n.{property} IS NOT NULL
RETURN collect(n.position) AS position, collect(n.{property}) AS value

// name: names
MATCH (n:OptiNode {structure: $structure})
RETURN collect(n.name) AS name, collect(n.position) AS position

// name: with_value
MATCH (n:OptiNode {structure: $structure})
WHERE n.{property} IN $values
RETURN collect(n.position) AS position

// name: in_range
MATCH (n:OptiNode {structure: $structure})
WHERE n.{property} >= $low AND n.{property} <= $high
RETURN collect(n.position) AS position
