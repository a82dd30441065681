// name: all
MATCH (v:OptiVersion) RETURN v

// name: of_model
MATCH (v:OptiVersion {model: $model}) RETURN v

// name: latest
MATCH (v:OptiVersion {model: $model}) RETURN v ORDER BY v.number DESC LIMIT 1

// name: numbered
MATCH (v:OptiVersion {model: $model, number: $number}) RETURN v

// name: of_models
UNWIND $models AS wanted
MATCH (v:OptiVersion {model: wanted}) RETURN v

// name: latest_of_models
UNWIND $models AS wanted
MATCH (any_version:OptiVersion {model: wanted})
WITH wanted, max(any_version.number) AS highest
MATCH (v:OptiVersion {model: wanted}) WHERE v.number = highest RETURN v

// name: with_token_or_number
UNWIND $models AS wanted
MATCH (v:OptiVersion {model: wanted}) WHERE v.token IN $tokens OR v.number IN $numbers RETURN v

// name: by_uid
MATCH (v:OptiVersion {uid: $version}) RETURN v

// name: by_uids
UNWIND $versions AS wanted
MATCH (v:OptiVersion {uid: wanted}) RETURN v

// name: last_numbers
UNWIND $models AS wanted
MATCH (m:OptiModel {name: wanted}) RETURN m.name AS model, m.last AS last

// name: set_last_number
MATCH (m:OptiModel) WHERE m.name IN $models SET m.last = $number

// name: set_layout
MATCH (v:OptiVersion {uid: $version}) SET v.layout = $layout

// name: families
MATCH (:OptiVersion {uid: $version})-[:HAS_FAMILY]->(f:OptiFamily)
RETURN f.contents AS contents, f.algebra AS algebra ORDER BY f.position

// name: families_of_versions
MATCH (v:OptiVersion)-[:HAS_FAMILY]->(f:OptiFamily) WHERE v.uid IN $versions
RETURN v.uid AS version, f.uid AS uid, f.contents AS contents

// name: algebra
MATCH (:OptiVersion {uid: $version})-[:HAS_FAMILY]->(f:OptiFamily)
WHERE f.kind IN ['nodes', 'links']
RETURN f.name AS name, f.kind AS kind, f.algebra AS algebra ORDER BY f.uid

// name: structures_with_hashes
MATCH (s:OptiStructure) WHERE s.hash IN $hashes RETURN s.hash AS hash, s.uid AS uid

// name: attributes
MATCH (s:OptiStructure {uid: $structure}) RETURN s.attributes AS attributes
