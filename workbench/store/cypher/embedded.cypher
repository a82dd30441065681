// What only the embedded engine runs.

// name: schema
// A payload's bytes lie in a file beside the database, at `start`, for `size` bytes.
CREATE NODE TABLE OptiStore(
  uid INT64 PRIMARY KEY, format INT64, last_uid INT64, last_run INT64, attributes STRING);
CREATE NODE TABLE OptiModel(name STRING PRIMARY KEY, last INT64);
CREATE NODE TABLE OptiVersion(
  uid INT64 PRIMARY KEY, model STRING, number INT64, structure INT64, nodes INT64, edges INT64,
  variables INT64, constraints INT64, created STRING, provenance STRING, hash STRING, token STRING,
  created_at TIMESTAMP, layout STRING, members INT64, total_variables INT64,
  total_constraints INT64);
CREATE NODE TABLE OptiVariable(
  uid INT64 PRIMARY KEY, version INT64, name STRING, family STRING, count INT64, shape STRING,
  integer BOOLEAN, integers INT64, fixed INT64, lower DOUBLE, upper DOUBLE, in_objective BOOLEAN,
  hash STRING);
CREATE NODE TABLE OptiParameter(
  uid INT64 PRIMARY KEY, version INT64, name STRING, family STRING, count INT64, shape STRING,
  minimum DOUBLE, maximum DOUBLE, in_objective BOOLEAN, hash STRING);
CREATE NODE TABLE OptiConstraint(
  uid INT64 PRIMARY KEY, version INT64, name STRING, family STRING, count INT64, shape STRING,
  nonlinear BOOLEAN, linking BOOLEAN, algebra STRING, hash STRING);
CREATE NODE TABLE OptiFamily(
  uid INT64 PRIMARY KEY, version INT64, position INT64, name STRING, kind STRING, algebra STRING,
  contents STRING);
CREATE NODE TABLE OptiPayload(hash STRING PRIMARY KEY, file STRING, start INT64, size INT64);
CREATE NODE TABLE OptiStructure(
  uid INT64 PRIMARY KEY, hash STRING, nodes INT64, edges INT64, graphs INT64, attributes STRING);
CREATE NODE TABLE OptiGraph(
  uid INT64 PRIMARY KEY, structure INT64, position INT64, name STRING, kind STRING, depth INT64);
CREATE NODE TABLE OptiNode(
  uid INT64 PRIMARY KEY, structure INT64, position INT64, name STRING, kind STRING, family STRING,
  variables INT64, constraints INT64, source_id STRING, x DOUBLE, y DOUBLE, time DOUBLE);
CREATE NODE TABLE OptiEdge(
  uid INT64 PRIMARY KEY, structure INT64, position INT64, name STRING, kind STRING, family STRING,
  links INT64);
CREATE NODE TABLE OptiPartition(
  uid INT64 PRIMARY KEY, structure INT64, name STRING, parts INT64, cut_links INT64,
  imbalance DOUBLE, settings STRING, statistics STRING, created STRING, contents STRING,
  created_at TIMESTAMP);
CREATE NODE TABLE OptiPart(
  uid INT64 PRIMARY KEY, structure INT64, partition INT64, number INT64, nodes INT64);
CREATE NODE TABLE OptiRun(
  number INT64 PRIMARY KEY, version INT64, status STRING, objective DOUBLE, max_violation DOUBLE,
  iterations INT64, method STRING, solver STRING, message STRING, seconds STRING, settings STRING,
  provenance STRING, created STRING, contents STRING, token STRING, created_at TIMESTAMP,
  total_seconds DOUBLE, results INT64);
CREATE NODE TABLE OptiResult(
  uid INT64 PRIMARY KEY, token STRING, member STRING, objective DOUBLE, max_violation DOUBLE,
  variables INT64, constraints INT64, touched DOUBLE, contents STRING);
CREATE REL TABLE CONNECTS(FROM OptiEdge TO OptiNode);
CREATE REL TABLE MEMBER_OF(FROM OptiNode TO OptiGraph, FROM OptiEdge TO OptiGraph);
CREATE REL TABLE SUBGRAPH_OF(FROM OptiGraph TO OptiGraph);
CREATE REL TABLE HAS_VERSION(FROM OptiModel TO OptiVersion);
CREATE REL TABLE HAS_STRUCTURE(FROM OptiVersion TO OptiStructure);
CREATE REL TABLE HAS_FAMILY(FROM OptiVersion TO OptiFamily);
CREATE REL TABLE HAS_ROOT(FROM OptiStructure TO OptiGraph);
CREATE REL TABLE HAS_VARIABLE(FROM OptiVersion TO OptiVariable);
CREATE REL TABLE HAS_PARAMETER(FROM OptiVersion TO OptiParameter);
CREATE REL TABLE HAS_CONSTRAINT(FROM OptiVersion TO OptiConstraint);
CREATE REL TABLE USES(FROM OptiConstraint TO OptiVariable, FROM OptiConstraint TO OptiParameter);
CREATE REL TABLE HAS_MEMBER(FROM OptiVersion TO OptiVersion, name STRING, position INT64);
CREATE REL TABLE HAS_RESULT(FROM OptiRun TO OptiResult);
CREATE REL TABLE HAS_RUN(FROM OptiVersion TO OptiRun);
CREATE REL TABLE HAS_PARTITION(FROM OptiStructure TO OptiPartition);
CREATE REL TABLE HAS_PART(FROM OptiPartition TO OptiPart);
CREATE REL TABLE IN_PART(FROM OptiNode TO OptiPart);
CREATE REL TABLE HAS_PAYLOAD(
  FROM OptiFamily TO OptiPayload, FROM OptiRun TO OptiPayload, FROM OptiPartition TO OptiPayload,
  FROM OptiResult TO OptiPayload);
CREATE REL TABLE HAS_VALUE(
  FROM OptiRun TO OptiNode, FROM OptiRun TO OptiEdge, name STRING, value DOUBLE);

// name: create_store
CREATE (:OptiStore {uid: 0, format: $format, last_uid: 0, last_run: 0, attributes: $attributes})

// name: locate_payloads
UNWIND $hashes AS wanted
MATCH (p:OptiPayload {hash: wanted})
RETURN p.hash AS hash, p.file AS file, p.start AS start, p.size AS size

// name: move_payload
MATCH (p:OptiPayload {hash: $hash}) SET p.file = $file, p.start = $start, p.size = $size

// name: payload_files
MATCH (p:OptiPayload) RETURN DISTINCT p.file AS file

// name: discard
// Graphs and parts go first, or each of their members would search their long lists.
MATCH (g:OptiGraph) WHERE g.uid >= $low AND g.uid < $high DETACH DELETE g;
MATCH (p:OptiPart) WHERE p.uid >= $low AND p.uid < $high DETACH DELETE p;
MATCH (e:OptiEdge) WHERE e.uid >= $low AND e.uid < $high DETACH DELETE e;
MATCH (n:OptiNode) WHERE n.uid >= $low AND n.uid < $high DETACH DELETE n;
