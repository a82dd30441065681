"""The numbers that steer the iteration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # With residuals under this, a point is worth collecting for the verification.
    tolerance: float = 1e-4
    max_iterations: int = 300
    # The objective's first-order error may be this share of the tolerance.
    objective_share: float = 0.05

    first_penalty: float = 1.0
    # The penalty follows its estimate for this many iterations, when they differ by this factor.
    penalty_iterations: int = 20
    penalty_factor: float = 2.0
    # The weight of the mean over all links in one link's estimate.
    pooling: float = 1.0
    # The penalty's share of its natural size. More slows the values down, and less the duals.
    softness: float = 0.4
    # Overlap does not carry the duals of what is global, so there they need the full penalty.
    global_softness: float = 1.0

    # Duals drift if this many steps in a row differ by less than this share. The penalties of
    # their links are then multiplied by `boost`.
    drift_iterations: int = 3
    drift_bend: float = 0.15
    boost: float = 10.0
    largest_boost: float = 1e6

    memory: int = 20
    ridge: float = 1e-8
    # An accelerated step is taken back if it multiplies the residual by more than this.
    setback: float = 2.0

    # Progress has stalled when this many iterations do not cut the error to this share.
    stall_iterations: int = 12
    global_stall_iterations: int = 40
    stall_share: float = 0.5
    # With an error above this, not a digit is right yet, and a third of those iterations tell.
    far: float = 0.5
    # The iterate has settled when it is within this share of its size from the fixed point.
    settled: float = 1e-4
    # The boundary is at rest when it moves by less than this share of its size.
    rest: float = 1e-10
    # How many iterations in a row may have a subproblem that fails.
    failures: int = 3

    # An overlap that is not given starts no wider than this.
    widest_start: int = 10
    # With this many subgraphs for each part, parts grow by whole subgraphs, at first by so many.
    subgraphs_a_part: int = 4
    widest_in_subgraphs: int = 2
    # A node or edge is global if it reaches this share of all edges or nodes, and this many.
    global_share: float = 0.2
    global_count: int = 16


TUNING = Tuning()
