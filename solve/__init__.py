"""Solve an OptiGraph, whole or by decomposition."""
