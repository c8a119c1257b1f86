"""The one rule for a start in violation: what is missing at present is tolerated, and the tolerance fades.

Nothing could restore a margin at once, and a plan that paid for it would swerve or brake at its limits for nothing. The
rule eases the row alone. `Margin.reported` keeps the true margin, and so `Plan.violation` the true violation.
"""

import warp as wp

from ijp_torch.kernels.language import function
from ijp_torch.kernels.maths import at_least

PLAY = 0.02
"""A margin that cannot be regained counts as this much worse, so that its row leaves the ego a way to keep it."""


@function
def tolerated(at_start: float, rate: float, time: float) -> float:
    """How far below zero a margin may be after some time: d exp(-rate time / d), if it lacks d at the start.

    Each plan starts anew, so a drive regains the margin at that rate. With a rate of 0 it only gets no worse.
    """
    if at_start >= 0.0:
        return 0.0
    return -at_start * wp.exp(-rate * time / at_least(-at_start, 1e-6))
