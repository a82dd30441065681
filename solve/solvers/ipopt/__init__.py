"""Ipopt, from casadi's wheel or through the user's cyipopt."""
