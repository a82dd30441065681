"""Stochastic programs in SMPS files, and plain MPS and LP files. Use `workbench.read`."""
