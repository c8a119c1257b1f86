"""The ego's distance from the predictor's forecast of it."""

from ijp_torch.kernels.language import function
from ijp_torch.planning.mpc.costs.residual import Cost, Residual
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference.forecast import Forecast
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import sizes

_SCALE = 0.5
"""Beyond about this distance the cost grows in proportion, so a wrong forecast never outweighs a safety row [m]."""


@function
def _residual(p: int, t: int, body: int, k: int) -> Residual:
    """Errors along the path and across it [m], over the steps of the plan."""
    if not sizes.has_forecast or body != PLAN or t >= sizes.plan or sizes.given > 0:
        return Residual()
    b, path = Problems.scene[p], Trajectory.on_path[p, body, t + 1]
    forecast, weight = Places.boxes[b, 0, t + 1], Forecast.weight[b]
    if k == 0:
        return Residual(path.station - forecast.station, weight[0], by_state(path.cos, path.sin, 0.0, 0.0), _SCALE)
    return Residual(path.offset - forecast.offset, weight[1], by_state(-path.sin, path.cos, 0.0, 0.0), _SCALE)


FORECAST = Cost(_residual, ("tracking.forecast", "tracking.forecast"))
