"""Solvers, each behind the interface of `base.py`."""
