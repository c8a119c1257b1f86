"""The cost of changing the inputs. It alone joins two steps, and so the QP has a term of its own for it."""

from ijp_torch.kernels.language import function
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.mpc.costs.effort import effort_of
from ijp_torch.planning.mpc.costs.weights import share_of, weights_of
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.sizes import sizes


@function
def jerk_of(p: int, t: int, body: int) -> Inputs:
    """The change of the effort from the step before, starting from the last input driven; zero after the last step."""
    if t == sizes.step:
        return Inputs(0.0, 0.0)
    now, before = effort_of(p, t, body), Inputs(0.0, 0.0)
    if t > 0:
        before = effort_of(p, t - 1, body)
    elif body < sizes.egos:
        before = Problems.goal[p].last_effort
    return Inputs(now.acceleration - before.acceleration, now.yaw_rate - before.yaw_rate)


@function
def jerk_weights(p: int, body: int) -> Inputs:
    """They are the same at all steps."""
    weights, share = weights_of(p, body), share_of(p, body)
    return Inputs(share * weights.acceleration_change, share * weights.yaw_rate_change)
