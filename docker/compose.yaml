# NEO4J_PASSWORD=... docker compose -f docker/compose.yaml up --build
name: optigraph-workbench

x-workbench: &workbench
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped

services:
  neo4j:
    image: neo4j:5.26-community
    restart: unless-stopped
    environment:
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:?Set NEO4J_PASSWORD to at least 8 characters}
      NEO4J_dbms_usage__report_enabled: "false"
      NEO4J_client_allow__telemetry: "false"
      NEO4J_server_memory_heap_max__size: 2g
    ports:
      - 127.0.0.1:7474:7474
      - 127.0.0.1:7687:7687
    volumes:
      - neo4j-data:/data
    healthcheck:
      test:
        - CMD-SHELL
        - NEO4J_USERNAME=neo4j NEO4J_PASSWORD="$${NEO4J_AUTH#neo4j/}" cypher-shell 'RETURN 1'
      interval: 15s
      timeout: 15s
      retries: 10
      start_period: 30s

  # Dask runs whatever it is sent, so its port is not published at all.
  scheduler:
    <<: *workbench
    command: [dask, scheduler, --host, scheduler, --port, "8786",
              --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *workbench
    command: [dask, worker, "tcp://scheduler:8786", --interface, eth0, --nthreads, "1",
              --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy:
      replicas: 2
    depends_on: [scheduler]

  pipeline:
    <<: *workbench
    command: [workbench, pipeline, serve, pipeline.toml]
    # The owner of docker/data, which the pipeline writes its results into.
    user: ${WORKBENCH_UID:-1000}
    environment:
      WORKBENCH_STORE: bolt://neo4j:7687
      NEO4J_USERNAME: neo4j
      NEO4J_PASSWORD: ${NEO4J_PASSWORD:?Set NEO4J_PASSWORD to at least 8 characters}
    volumes:
      - ./data:/data
    stop_grace_period: 70s
    depends_on:
      neo4j:
        condition: service_healthy
      worker:
        condition: service_started

volumes:
  neo4j-data:
