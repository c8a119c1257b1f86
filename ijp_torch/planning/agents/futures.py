"""The likeliest prediction with continuous headings, carried on over the tail of the horizon."""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import decision, function, kernel
from ijp_torch.kernels.maths import at_least, whole_turns
from ijp_torch.planning.agents.lane_following import lane_yaw_rate
from ijp_torch.planning.bodies import Body, State, body_at, body_of
from ijp_torch.planning.given import Predicted, exists, present, walks
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.sizes import sizes

_STEPS_PER_STEERING = 2


class Futures(Table):
    """Zero for padding."""

    bodies: Array[Body] = smooth("scene track instant")
    yaw_rate: Array[float] = smooth("scene track step")
    """Over the tail."""


@decision
def _agent_of(track: int) -> int:
    return track if track < sizes.agent else 0


@function
def _known(b: int, track: int, t: int) -> State:
    """The state after step t of the plan."""
    if track == sizes.agent:
        return Predicted.ego[b, t]
    return Predicted.states[b, Predicted.mode[b], track, t]


@kernel("scene track")
def follow_predictions(b: int, track: int) -> None:
    """Over the tail vehicles follow the lanes, and pedestrians go straight on."""
    agent = _agent_of(track)
    if not exists(b, agent):
        return
    Futures.bodies[b, track, 0] = body_of(present(b, agent))
    for t in range(sizes.plan):
        state = _known(b, track, t)
        heading = state.heading - whole_turns(state.heading - Futures.bodies[b, track, t].heading)
        Futures.bodies[b, track, t + 1] = body_at(state.x, state.y, state.speed, heading)
    for later in range(sizes.plan, sizes.step):
        last = Futures.bodies[b, track, later]
        speed, yaw_rate = _tail_speed(b, track, later), _tail_yaw_rate(b, track, later)
        duration = Clock.steps[later].duration
        distance, turn = duration * ((last.speed + speed) / 2.0), duration * yaw_rate
        x, y = (
            last.x + distance * wp.cos(last.heading + turn / 2.0),
            last.y + distance * wp.sin(last.heading + turn / 2.0),
        )
        Futures.yaw_rate[b, track, later] = yaw_rate
        Futures.bodies[b, track, later + 1] = body_at(x, y, speed, last.heading + turn)


@function
def _tail_speed(b: int, track: int, t: int) -> float:
    """After step t. The ego keeps its speed, as do the others where nothing is predicted. Braking ends at rest."""
    speed = Futures.bodies[b, track, t].speed
    if _agent_of(track) == 0 or t - sizes.plan >= sizes.foreseen or speed < 0.0:
        return speed
    return at_least(speed + Clock.steps[t].duration * Predicted.tail[b, track, t - sizes.plan], 0.0)


@function
def _tail_yaw_rate(b: int, track: int, t: int) -> float:
    if walks(b, _agent_of(track)):
        return 0.0
    last, had = Futures.bodies[b, track, t], Futures.yaw_rate[b, track, t - 1]
    if (t - sizes.plan) % _STEPS_PER_STEERING > 0:
        return had
    if t == sizes.plan:
        had = (last.heading - Futures.bodies[b, track, t - 1].heading) / Clock.steps[0].duration
    return lane_yaw_rate(b, last, had, float(_STEPS_PER_STEERING) * Clock.steps[t].duration)
