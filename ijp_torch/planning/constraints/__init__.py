"""The soft constraints of the joint problem, one a file."""

from ijp_torch.planning.constraints.agent_road import agent_road
from ijp_torch.planning.constraints.collision import collision
from ijp_torch.planning.constraints.following import following
from ijp_torch.planning.constraints.headway import headway
from ijp_torch.planning.constraints.homotopy import homotopy
from ijp_torch.planning.constraints.limits import limits
from ijp_torch.planning.constraints.margins import Constraint
from ijp_torch.planning.constraints.road import road

CONSTRAINTS: dict[str, Constraint] = {
    "collision": collision,
    "road": road,
    "agent_road": agent_road,
    "limits": limits,
    "headway": headway,
    "following": following,
    "homotopy": homotopy,
}
