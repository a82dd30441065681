# NEO4J_PASSWORD=... docker compose -f docker/compose.yaml up --build
name: optigraph-workbench

x-workbench: &workbench
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped

services:
  # Neo4j's image splits NEO4J_AUTH at each /, and hands the password to neo4j-admin as an argument.
  # What it cannot take it prints, or cuts short. This runs first, and refuses without printing it.
  password-check:
    image: &neo4j neo4j:5.26-community
    network_mode: none
    environment:
      PASSWORD: ${NEO4J_PASSWORD:?Set NEO4J_PASSWORD to at least 8 characters}
    entrypoint:
      - bash
      - -c
      - |
        case "$$PASSWORD" in
          */*) fault="holds a /" ;;
          [-@]*) fault="begins with - or @" ;;
          ????????*) exit 0 ;;
          *) fault="has fewer than 8 characters" ;;
        esac
        echo "NEO4J_PASSWORD $$fault, which Neo4j's image cannot take." >&2
        echo "Choose another, such as the output of: openssl rand -hex 16" >&2
        exit 1

  neo4j:
    image: *neo4j
    restart: unless-stopped
    depends_on:
      password-check:
        condition: service_completed_successfully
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
    healthcheck:
      test: [CMD, workbench, pipeline, status, pipeline.toml, --check, --last, "1"]
      interval: 60s
      timeout: 30s
      retries: 2
      start_period: 5m
    depends_on:
      neo4j:
        condition: service_healthy
      worker:
        condition: service_started

volumes:
  neo4j-data:
