// name: all
MATCH (v:OptiVersion) RETURN v

// name: of_model
MATCH (v:OptiVersion {model: $model}) RETURN v

// name: latest
MATCH (v:OptiVersion {model: $model}) RETURN v ORDER BY v.number DESC LIMIT 1

// name: numbered
MATCH (v:OptiVersion {model: $model, number: $number}) RETURN v

// name: with_token
MATCH (v:OptiVersion {model: $model, token: $token}) RETURN v

// name: by_uid
MATCH (v:OptiVersion {uid: $version}) RETURN v

// name: last_number
MATCH (m:OptiModel {name: $model}) RETURN m.last AS last

// name: set_last_number
MATCH (m:OptiModel {name: $model}) SET m.last = $number

// name: families
MATCH (:OptiVersion {uid: $version})-[:HAS_FAMILY]->(f:OptiFamily)
RETURN f.contents AS contents ORDER BY f.position

// name: algebra
MATCH (:OptiVersion {uid: $version})-[:HAS_FAMILY]->(f:OptiFamily)
WHERE f.kind IN ['nodes', 'links']
RETURN f.name AS name, f.kind AS kind, f.algebra AS algebra ORDER BY f.uid

// name: structure_with_hash
MATCH (s:OptiStructure {hash: $hash}) RETURN s.uid AS uid

// name: attributes
MATCH (s:OptiStructure {uid: $structure}) RETURN s.attributes AS attributes
