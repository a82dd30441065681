"""Partitions of a model's nodes. The public names are those of `workbench.queries`."""
