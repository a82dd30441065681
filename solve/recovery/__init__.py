"""The further attempts that follow a solver's first run."""
