"""The cost of changing the inputs."""

from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.residuals import Residuals
from ijp_torch.planning.learned.weights import JERK


def jerk(trajectory: Trajectory) -> Residuals:
    """The change of the effort's residuals from one step to the next, starting from the last input driven."""
    problem = trajectory.problem
    value = trajectory.effort().diff(dim=1, prepend=problem.last_effort[:, None])
    return Residuals(value, problem.weights[:, None, :, JERK], None)
