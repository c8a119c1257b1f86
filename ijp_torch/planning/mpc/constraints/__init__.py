"""The soft constraints of the joint problem, one a file."""

from ijp_torch.planning.mpc.constraints.agent_road import agent_road
from ijp_torch.planning.mpc.constraints.collision import collision
from ijp_torch.planning.mpc.constraints.following import following
from ijp_torch.planning.mpc.constraints.headway import headway
from ijp_torch.planning.mpc.constraints.homotopy import homotopy
from ijp_torch.planning.mpc.constraints.limits import limits
from ijp_torch.planning.mpc.constraints.margins import Constraint
from ijp_torch.planning.mpc.constraints.road import road

CONSTRAINTS: dict[str, Constraint] = {
    "collision": collision,
    "road": road,
    "agent_road": agent_road,
    "limits": limits,
    "headway": headway,
    "following": following,
    "homotopy": homotopy,
}
