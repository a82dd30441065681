// The store's own element, and payloads. These statements run on both engines, like those of
// versions, runs, partitions and deletion.

// name: format
MATCH (s:OptiStore) RETURN s.format AS format

// name: counters
MATCH (s:OptiStore)
RETURN s.last_uid AS last_uid, s.last_run AS last_run, s.attributes AS attributes

// name: take_uids
MATCH (s:OptiStore)
SET s.last_uid = s.last_uid + $count
RETURN s.last_uid AS last_uid

// name: set_last_run
MATCH (s:OptiStore) SET s.last_run = $number

// name: set_attributes
MATCH (s:OptiStore) SET s.attributes = $attributes

// name: present_payloads
UNWIND $hashes AS wanted
MATCH (p:OptiPayload {hash: wanted})
RETURN p.hash AS hash
