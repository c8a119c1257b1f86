"""The ego's progress and lane keeping, and the delay of the EC agents."""

from ijp_torch.kernels.language import function
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.costs.residual import Cost, Residual
from ijp_torch.planning.mpc.costs.weights import share_of, weights_of
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.planning.sizes import config, sizes

_ALONG, _ACROSS, _SPEED = range(3)


@function
def _residual(p: int, t: int, body: int, k: int) -> Residual:
    """Errors along the path and across it [m], in speed [m/s] and in heading [rad].

    The ego's are from the reference, moved into its class's lane. An agent's are from its prediction.
    """
    if body >= sizes.egos:
        return _of_an_agent(p, t, body, k)
    ego, path, weights = Trajectory.bodies[p, body, t + 1], Trajectory.on_path[p, body, t + 1], weights_of(p, body)
    reference, share = Pace.progress[Problems.scene[p], t + 1], Clock.steps[t].share * share_of(p, body)
    if k == _ALONG:
        slopes = by_state(path.cos, path.sin, 0.0, 0.0)
        return Residual(path.station - reference.station, share * weights.along, slopes, config.driving.lag_scale)
    if k == _ACROSS:
        slopes = by_state(-path.sin, path.cos, 0.0, 0.0)
        return Residual(
            path.offset - Problems.goal[p].target, share * weights.across, slopes, config.driving.offset_scale
        )
    if k == _SPEED:
        slopes = by_state(0.0, 0.0, 1.0, 0.0)
        return Residual(ego.speed - reference.speed, share * weights.speed, slopes, config.driving.speed_scale)
    slopes = by_state(-path.curvature * path.cos, -path.curvature * path.sin, 0.0, 1.0)
    return Residual(ego.heading - path.heading, share * weights.heading, slopes)


@function
def _of_an_agent(p: int, t: int, body: int, k: int) -> Residual:
    if not (Yielders.all[p, body - sizes.egos].moves and (k == _ALONG or k == _SPEED)):
        return Residual()
    agent, delay = Trajectory.bodies[p, body, t + 1], Trajectory.delays[p, body - sizes.egos, t + 1]
    weights, share = weights_of(p, body), Clock.steps[t].share * share_of(p, body)
    if k == _ALONG:
        slopes = by_state(agent.cos, agent.sin, 0.0, 0.0)
        return Residual(delay.lag, share * weights.along, slopes, config.interaction.delay_scale)
    return Residual(delay.speed_change, share * weights.speed, by_state(0.0, 0.0, 1.0, 0.0))


TRACKING = Cost(_residual, ("tracking.progress", "tracking.lane", "tracking.speed", "tracking.heading"))
