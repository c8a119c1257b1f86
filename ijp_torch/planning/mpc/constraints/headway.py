"""The ego's distance behind whoever is on its way."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import first_true
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import SPEED, Jacobian, Margins, X, Y, on_ego
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory

_NEW_LEADER_SHARE = 0.3
"""The share of its liked gap that the ego wants at once behind someone who has only just come onto its way."""
_ALIGNED = 0.97
"""The cosine of a heading to the path's, above which a vehicle drives in line with the ego."""
_PULLING_AWAY = 0.5
"""A leader that is faster by this leaves room to stop, however near it is [m/s]."""
_CREEPING = 3.0
"""A slower ego may go right up to crossing traffic [m/s]."""
_STOPPING_IN_TAIL = 0.2
"""The least share of its penalty that the room to stop has in the tail."""


def headway(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins | None:
    """Three rows a step, each for the leader that presses most, with v the ego's speed and u the leader's [m].

    gap >= share * (standstill gap + time gap * v + max(v^2 - u^2, 0) / (2 * closing braking)) with the gaps of
    `ReferenceConfig`: the distance that the ego likes. The share starts from what the ego has, and recovers to 1.
    Its last term is left out for a leader whose lane the class is leaving.
    gap >= standstill gap + time gap * v with the shorter gaps of `Safety`.
    gap >= standstill gap / 2 + max(v^2 - u^2, 0) / (2 * stopping braking), which is dear to break.

    For a vehicle that only crosses the ego's way, the room to stop is all that counts.
    """
    problem, safety, clock = trajectory.problem, config.safety, trajectory.problem.clock
    leaders, where = problem.leaders, trajectory.on_path
    places, (half_length, half_width) = leaders.places, (problem.size[:, :1, None] / 2).unbind(-1)
    station, speed = where.station[:, None, :, 0], trajectory.bodies[:, None, :, 0, 2]
    gap = places.station - places.along - station - half_length
    with torch.no_grad():
        # The nose decides, since it is the first to leave one lane and to enter the next.
        turn = (trajectory.bodies[:, :, 0, 3] - trajectory.path_heading[0][..., 0])[:, None]
        nose = where.offset[:, None, :, 0] + half_length * turn.sin()
        leads = (places.offset - nose).abs() < places.across + half_width + leaders.margin[..., None]
        leads &= leaders.counts[..., None] & (gap > 0)
        in_line = (places.turn.cos() > _ALIGNED) | ~leaders.passes_by[..., None]
        follows, closing = leads & in_line, in_line & (places.speed < speed + _PULLING_AWAY)
        to_follow = (places.offset - problem.goal.target[:, None, None]).abs() < places.across + half_width
        first = first_true(follows, keepdim=True)

    excess, gently = (
        (speed.square() - places.speed.clamp(min=0).square()).clamp(min=0),
        config.interaction.closing_braking,
    )
    liked = leaders.standstill_gap[..., None] + leaders.time_gap[..., None] * speed + to_follow * excess / (2 * gently)
    had = (gap[..., :1] / liked[..., :1].clamp(min=0.1)).clamp(0, 1).where(first == 0, _NEW_LEADER_SHARE)
    share = 1 - (1 - had) * ((clock.times[first] - clock.times).clamp(max=0) / config.driving.gap_recovery).exp()
    wanted = [
        share * liked,
        safety.standstill_gap + safety.time_gap * speed,
        safety.standstill_gap / 2 * closing + excess / (2 * safety.stopping_braking),
    ]
    margins = gap[..., None] - torch.stack(torch.broadcast_tensors(*wanted), -1)
    applies = torch.stack([follows, follows, leads & (in_line | (speed > _CREEPING))], -1)
    leader = margins.detach().where(applies, torch.inf).argmin(1, keepdim=True)
    value = margins.gather(1, leader)[:, 0, 1:]

    def jacobian() -> Jacobian:
        faster = speed * (excess > 0)
        slopes = [share * (leaders.time_gap[..., None] + to_follow * faster / gently), constant(safety.time_gap, speed)]
        slopes.append(faster / safety.stopping_braking)
        by_speed = torch.stack(torch.broadcast_tensors(*slopes), -1).gather(1, leader)[:, 0, 1:]
        tangent_x, tangent_y = where.tangent[:, 1:, :1].unbind(-1)
        return {(0, X): -tangent_x, (0, Y): -tangent_y, (0, SPEED): -by_speed}

    is_safety = constant([0, 1, 1], value)
    on = applies.any(1)[:, 1:] & constant([True, safety.headway, safety.headway], applies)
    penalty = constant([[config.driving.gap_penalty, safety.time_gap_penalty, safety.stopping_penalty]], value)
    factor = torch.stack([clock.share, clock.share, clock.firmness.clamp(min=_STOPPING_IN_TAIL)], -1)
    return Margins(value, on, on_ego(value), penalty, 0.05, jacobian, reported=value * is_safety, factor=factor)
