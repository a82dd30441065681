"""The `Workbench`: ingest, store and solve, joined up. Its names are public under `workbench`."""
