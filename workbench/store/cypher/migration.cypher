// From format 1 to format 2, on both engines.

// name: structures
MATCH (s:OptiStructure) WHERE NOT EXISTS { MATCH (s)-[:HAS_ROOT]->(:OptiGraph) }
RETURN s.uid AS key

// name: versions
MATCH (v:OptiVersion) WHERE v.layout IS NULL RETURN v.uid AS key

// name: runs
MATCH (r:OptiRun) WHERE r.created_at IS NULL RETURN r.number AS key

// name: partitions
MATCH (p:OptiPartition) WHERE p.created_at IS NULL RETURN p.uid AS key

// name: graph
MATCH (g:OptiGraph {uid: $graph}) RETURN g.uid AS uid

// name: set_attributes
MATCH (s:OptiStructure {uid: $structure}) SET s.attributes = $attributes

// name: set_format
MATCH (s:OptiStore) SET s.format = $format

// name: orphaned_arrays
// The earlier release may have deleted a version since an interrupted migration described it.
MATCH (x:OptiVariable) WHERE NOT EXISTS { MATCH (x)<-[:HAS_VARIABLE]-() } DETACH DELETE x;
MATCH (x:OptiParameter) WHERE NOT EXISTS { MATCH (x)<-[:HAS_PARAMETER]-() } DETACH DELETE x;
MATCH (x:OptiConstraint) WHERE NOT EXISTS { MATCH (x)<-[:HAS_CONSTRAINT]-() } DETACH DELETE x;
