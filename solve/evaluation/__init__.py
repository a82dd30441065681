"""Values and exact derivatives of a problem."""
