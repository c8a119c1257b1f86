"""Settings of the QP layer, and the constants of its methods."""

from dataclasses import dataclass

from ijp_torch.core.checks import require_non_negative, require_one_of, require_positive
from ijp_torch.core.errors import InputError

BACKENDS = ("auto", "numba", "torch", "qpth")

DUAL_REGULARISATION = 1e-10
"""Least compliance of a row in a Newton step. It keeps the Riccati sweep's cancellation within float64."""
REGULARISATION_GROWTH = 100.0
"""Its growth after a factorisation that failed."""
LARGEST_REGULARISATION = 1e-3
"""Beyond this, the cost itself is to blame."""
ADJOINT_REGULARISATION = 1e-8
"""Least compliance in the backward solve, where iterative refinement removes its effect."""
ADJOINT_SOLVES = 3
"""Sweeps of the backward pass over one factorisation: the solve and its refinements."""
BOUNDARY_FRACTION = 0.995
"""Share of the way to the boundary of the positive orthant that a step may go."""
START_GAP = 1.0
"""Least slack that a row starts with."""
START_MULTIPLIER = 1000.0
"""Multiplier that a row starts with when nothing is known of it. Multipliers fall in a few steps but climb slowly,
and those of rows that cannot be met end near their slack weights."""
SHORT_STEP = 0.1
"""Below this length a predictor step says too little about curvature for Mehrotra's correction."""
CAUTIOUS_AFTER, CAUTIOUS_CENTRING, CAUTIOUS_FRACTION = 25, 0.1, 0.9
"""Mehrotra's steps can cycle. After so many, the correction is dropped, the target is at least this share of the
mean complementarity, and a step goes only this share of the way to the boundary."""
FORCE_SCALE = 1e-3
"""Stationarity is measured against 1 + FORCE_SCALE * (largest multiplier)."""
NEAR_GAP = 1.0
"""A constraint that is violated at one stage joins the working set wherever its gap is below this."""
PRESSED_MULTIPLIER = 1e-4
"""A guessed multiplier above this puts its constraint into the first working set."""
CENTRE_TOLERANCE = 1e-6
"""Relative error in complementarity at which a point counts as lying on the central path."""

STEPS_PER_ITERATION = 25
"""Steps that the active-set method may take for each of `max_iterations`. Each is far cheaper than a Newton step."""
MOST_HELD = 400
"""Active constraints beyond which it gives up. Its time is cubic in them, and the interior-point method's is linear."""
WRONG_SHARE = 0.1
"""It puts right every constraint whose error is above this share of the tolerance."""
DEPENDENT = 1e-16
"""A row of whose squared length less than this share is left beside the held rows counts as their combination."""
NEARLY_DEPENDENT = 1e-7
"""The same for a row of a warm start. There the share is found as a difference, which is less exact."""


@dataclass(frozen=True)
class SolverConfig:
    """How a `StageQP` is solved and differentiated."""

    backend: str = "auto"
    """`numba` (on the CPU), `torch` or `qpth` (on the data's device), or `auto`: numba for data on the CPU, and
    elsewhere whichever of numba and torch is the faster at the first problems of each size."""
    tolerance: float = 1e-7
    """A problem is solved when its feasibility, stationarity and complementarity residuals are below this."""
    max_iterations: int = 80
    """Limit on the Newton steps of one interior-point run, and in proportion on the steps of the active-set method."""
    smoothing: float = 0.0
    """Barrier parameter at which gradients are taken; 0 gives exact ones. It never changes the solution."""
    smoothing_reach: float = 2.0
    """Inequalities further than this from their bound at the solution take no part in smoothing."""
    screening: bool = True
    """Let numba and qpth solve with the rows that matter and verify the rest. The solution is the same."""
    memory_limit_gb: float = 4.0
    """qpth refuses a batch whose dense matrices would need more than this."""
    precision: str = "float64"
    """In which the torch back end factorises. With `float32` it refines each step against float64 residuals."""

    def __post_init__(self) -> None:
        require_one_of(self, "precision", ("float64", "float32"))
        require_one_of(self, "backend", BACKENDS)
        require_positive(self, "tolerance", "max_iterations", "smoothing_reach", "memory_limit_gb")
        require_non_negative(self, "smoothing")
        if self.backend == "qpth" and self.smoothing > 0:
            raise InputError("SolverConfig.smoothing must be 0 with qpth, which has exact gradients only")
