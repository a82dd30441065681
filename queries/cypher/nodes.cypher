// Finding and describing nodes.
//
// A node's uid is structure * 2^32 + position, so `$first <= uid <= $last` confines a match to one
// structure, or to a run of it. Long answers come back as lists in one record, which is many
// times faster than a record a row. {among} stands for `AND n.uid IN $uids` where that list is short.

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
MATCH (n:OptiNode)
WHERE n.uid >= $first AND n.uid <= $last {among}
RETURN collect(n.position) AS position, collect(n.name) AS name,
       collect(n.kind) AS kind, collect(n.family) AS family,
       collect(n.variables) AS variables, collect(n.constraints) AS constraints

// name: values
MATCH (n:OptiNode)
WHERE n.uid >= $first AND n.uid <= $last {among} AND n.{property} IS NOT NULL
RETURN collect(n.position) AS position, collect(n.{property}) AS value

// name: with_value
MATCH (n:OptiNode {structure: $structure})
WHERE n.{property} IN $values
RETURN collect(n.position) AS position

// name: in_range
MATCH (n:OptiNode {structure: $structure})
WHERE n.{property} >= $low AND n.{property} <= $high
RETURN collect(n.position) AS position
