// name: of_structure
MATCH (:OptiStructure {uid: $structure})-[:HAS_PARTITION]->(p:OptiPartition) RETURN p
