"""Our own primal-dual interior-point solver."""
