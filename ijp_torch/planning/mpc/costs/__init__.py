"""The terms of the joint cost, one a file."""

from ijp_torch.planning.mpc.costs.effort import effort
from ijp_torch.planning.mpc.costs.jerk import jerk
from ijp_torch.planning.mpc.costs.residuals import Cost
from ijp_torch.planning.mpc.costs.tracking import tracking

COSTS: tuple[Cost, ...] = (tracking, effort, jerk)
