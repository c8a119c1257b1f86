"""The terms of the joint cost, one a file."""

from ijp_torch.planning.costs.effort import effort
from ijp_torch.planning.costs.jerk import jerk
from ijp_torch.planning.costs.residuals import Cost
from ijp_torch.planning.costs.tracking import tracking

COSTS: tuple[Cost, ...] = (tracking, effort, jerk)
