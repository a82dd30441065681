"""Sparse symmetric indefinite systems."""
