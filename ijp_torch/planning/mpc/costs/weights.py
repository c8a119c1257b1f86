"""The cost weights of the planned bodies."""

from ijp_torch.kernels.language import decision, function
from ijp_torch.planning.agents.roles import Roles
from ijp_torch.planning.given import Weights
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.sizes import config, sizes


@function
def weights_of(p: int, body: int) -> Weights:
    """Those of its agent, before `share_of`."""
    return Roles.weights[Problems.scene[p], 0 if body < sizes.egos else Yielders.all[p, body - sizes.egos].agent]


@decision
def share_of(p: int, body: int) -> float:
    """The factor on all its weights. An ego whose trajectory is given pays nothing."""
    if body >= sizes.egos:
        return Yielders.all[p, body - sizes.egos].weight_share
    if sizes.given > 0:
        return 0.0
    return 1.0 if body == PLAN else config.contingency.weight
