"""The `workbench` command. Commands import what they need when they run, so help is instant."""

from workbench.cli.app import main

__all__ = ["main"]
