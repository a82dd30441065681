"""The numbers that steer the iteration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    tolerance: float = 1e-4
    max_iterations: int = 300
    # The objective's first-order error may be this share of the tolerance.
    objective_share: float = 0.05

    first_penalty: float = 1.0
    # The penalty follows its estimate for this many iterations, when they differ by this factor.
    penalty_iterations: int = 20
    penalty_factor: float = 2.0

    show: bool = False
    lopsided: float = 5.0
    lopsided_iterations: int = 3
    spread: float = 1.0
    pull: float = 0.0

    memory: int = 10
    ridge: float = 1e-8
    # An accelerated step is taken back if it multiplies the residual by more than this.
    setback: float = 2.0

    # Progress has stalled when this many iterations do not cut the error to this share.
    stall_iterations: int = 12
    stall_share: float = 0.5
    # How many iterations in a row may have a subproblem that fails.
    failures: int = 3

    # An overlap that is not given starts no wider than this.
    widest_start: int = 10
    # A node or edge is global if it reaches this share of all edges or nodes, and this many.
    global_share: float = 0.2
    global_count: int = 16


TUNING = Tuning()
