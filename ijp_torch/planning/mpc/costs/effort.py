"""The cost of the inputs: the ego's comfort, and the price of the braking that it imposes."""

from ijp_torch.kernels.language import function
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.costs.residual import Cost, Residual
from ijp_torch.planning.mpc.costs.weights import share_of, weights_of
from ijp_torch.planning.mpc.slopes import by_inputs
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.sizes import sizes


@function
def effort_of(p: int, t: int, body: int) -> Inputs:
    """The inputs, less the yaw rate that following the path takes."""
    inputs = Trajectory.inputs[p, t, body]
    if body >= sizes.egos:
        return inputs
    turn = Trajectory.on_path[p, body, t + 1].heading - Trajectory.on_path[p, body, t].heading
    return Inputs(inputs.acceleration, inputs.yaw_rate - turn / Clock.steps[t].duration)


@function
def _residual(p: int, t: int, body: int, k: int) -> Residual:
    """Acceleration [m/s^2], and yaw rate beyond that of the path's curve [rad/s]."""
    effort, weights, share = effort_of(p, t, body), weights_of(p, body), Clock.steps[t].share * share_of(p, body)
    if k == 0:
        return Residual(effort.acceleration, share * weights.acceleration, by_inputs(0.0, 1.0, 0.0))
    curvature = Trajectory.on_path[p, body, t + 1].curvature if body < sizes.egos else 0.0
    return Residual(effort.yaw_rate, share * weights.yaw_rate, by_inputs(-curvature, 0.0, 1.0))


EFFORT = Cost(_residual, ("effort.acceleration", "effort.steering"))
