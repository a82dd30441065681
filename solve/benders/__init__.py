"""Benders decomposition: a master that learns the cost of its subproblems from cuts."""
