"""The costs and constraints of the joint problem. A new one is one file, and one line here."""

from ijp_torch.planning.mpc.constraints import comfort, rules, steering, yielding
from ijp_torch.planning.mpc.constraints.collision import COLLISION
from ijp_torch.planning.mpc.constraints.contingency import SHARED_START
from ijp_torch.planning.mpc.constraints.headway import HEADWAY
from ijp_torch.planning.mpc.constraints.homotopy import HOMOTOPY
from ijp_torch.planning.mpc.constraints.lane_change import LANE_CHANGE
from ijp_torch.planning.mpc.constraints.lane_end import LANE_END
from ijp_torch.planning.mpc.constraints.limits import LIMITS
from ijp_torch.planning.mpc.constraints.line_up import LINE_UP
from ijp_torch.planning.mpc.constraints.road import ROAD
from ijp_torch.planning.mpc.costs.effort import EFFORT
from ijp_torch.planning.mpc.costs.forecast import FORECAST
from ijp_torch.planning.mpc.costs.tracking import TRACKING

COSTS = (TRACKING, EFFORT, FORECAST)
"""With the jerk, which is a term of another kind."""

OF_AGENTS = {
    "collision": COLLISION,
    "yielding.following": yielding.FOLLOWING,
    "yielding.no_reversing": yielding.NO_REVERSING,
    "yielding.queue": yielding.QUEUE,
}
"""The constraints that move EC agents. They are all that is left when the ego's trajectory is given."""
BY_NAME = OF_AGENTS | {
    "road": ROAD,
    "limits": LIMITS,
    "headway": HEADWAY,
    "homotopy": HOMOTOPY,
    "rules.stop_line": rules.STOP_LINE,
    "rules.speed_limit": rules.SPEED_LIMIT,
    "steering.rate": steering.STEERING_RATE,
    "steering.room": steering.ROOM_TO_STRAIGHTEN,
    "yielding.notice": yielding.NOTICE,
    "yielding.line_up": LINE_UP,
    "contingency.shared_start": SHARED_START,
    "comfort.lane_end": LANE_END,
    "comfort.lane_change": LANE_CHANGE,
    "comfort.desired_speed": comfort.DESIRED_SPEED,
    "comfort.acceleration": comfort.ACCELERATION,
}
"""Later names hold a dot, which that of a user's own constraint cannot."""
CONSTRAINTS = tuple(BY_NAME.values())
