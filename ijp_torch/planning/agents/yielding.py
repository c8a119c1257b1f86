"""Who must yield to a trajectory of the ego, from when they can, and whether that is enough.

A driver yields only by braking, only a reaction time after the ego is visibly in the way, and only so hard.
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import first_true
from ijp_torch.planning.agents.paths import AgentPaths, Sight

NEVER = 1e3
"""Stands in for the time of something that does not happen [s]."""
_GAP_ALONG, _GAP_ACROSS = 0.8, 0.15
"""Seeds are to stay so far apart [m]."""


class Attention(NamedTuple):
    """What makes a driver brake for the ego, and how hard."""

    margin: float
    lead: float
    """The ego must be within the margin of the path, and reach beyond the driver's bumper by the lead [m]."""
    reaction_time: float | None
    """With None the driver knows from the start what the ego will do."""
    latest: float
    """An ego that shows itself later than this is not noticed [s]."""
    braking: float


class Yield(NamedTuple):
    """How each agent responds to each of some trajectories of the ego."""

    cut_off: Bool[Tensor, "batch agent sample"]
    """The ego takes the agent's path in front of it."""
    noticed: Int[Tensor, "batch agent sample"]
    """The instant from which it sees that coming."""
    start: Float[Tensor, "batch agent sample"]
    """The time from which it can brake; `NEVER` if it does not."""
    braking: Float[Tensor, "batch agent sample"]
    duration: Float[Tensor, "batch agent sample"]
    """The steady braking that keeps it behind the ego, as far as it can, and for how long."""
    spare: Float[Tensor, "batch agent sample"]
    """The least distance to the ego if it does not brake; infinite unless it is cut off."""
    overlap: Float[Tensor, "batch agent sample instant"]
    unaided_overlap: Float[Tensor, "batch agent sample instant"]
    """How deep the two overlap in spite of all its braking, and without any."""


def acceleration_to_stay_behind(room: Tensor, speed: Tensor, duration: Tensor) -> Tensor:
    """The greatest steady acceleration with which a car covers no more than `room` in some time, without reversing."""
    distance = speed * duration
    stopping = -speed.square() / (2 * room.clamp(min=0.01))
    return stopping.where(2 * room < distance, 2 * (room - distance) / duration.square())


def is_visible(sight: Sight, bumper: Tensor, attention: Attention) -> Tensor:
    """Whether a driver whose bumper is at some station has the ego in its way."""
    return (sight.side_gap < attention.margin) & (sight.front - bumper > attention.lead)


def respond_to(
    sight: Sight,
    paths: AgentPaths,
    instants: Tensor | slice,
    times: Float[Tensor, " instant"],
    attention: Attention,
    can_yield: Bool[Tensor, "batch agent"],
    seen_for: Float[Tensor, "batch agent"],
    goes_first: Bool[Tensor, "batch agent sample"] | None = None,
) -> Yield:
    """Work out the responses from a `sight` of shape (batch, agent, sample, instant).

    Args:
        instants: Those of the paths that the sight is of.
        seen_for: For how long each agent has already had the ego in its way.
        goes_first: The agents that the ego means to stay behind. By default, those that it never gets in front of.
    """
    times, half_length = times[instants], paths.size[:, :, None, :1] / 2
    centre, speed = paths.travelled[:, :, None, instants], paths.states[..., 2][:, :, None, instants].clamp(min=0)
    in_path, visible = sight.side_gap < _GAP_ACROSS, is_visible(sight, centre + half_length, attention)
    too_far = centre + half_length + _GAP_ALONG - sight.rear
    not_past = sight.front + _GAP_ALONG - (centre - half_length)

    enters, entry = in_path.any(-1, keepdim=True), first_true(in_path, keepdim=True)
    cut_off = (enters & ((sight.front - centre).gather(-1, entry) > 0))[..., 0]
    seen, noticed = visible.any(-1), first_true(visible)
    cut_off &= seen if goes_first is None else ~goes_first
    start = torch.zeros_like(times[noticed])
    if attention.reaction_time is not None:
        start = (times[noticed] - seen_for[..., None] * (noticed == 0) + attention.reaction_time).clamp(min=0)
        start = start.where(seen & (times[noticed] <= attention.latest), NEVER)
    start = start.where(cut_off & can_yield[..., None], NEVER)

    elapsed = (times - start[..., None]).clamp(min=0)
    speed = speed.expand_as(elapsed).gather(-1, (elapsed == 0).sum(-1, keepdim=True) - 1)
    needed = -acceleration_to_stay_behind(speed * elapsed - too_far, speed, elapsed.clamp(min=0.1))
    braking, binding = (needed * (in_path & (elapsed > 0))).max(-1, keepdim=True)
    braking = braking.clamp(0, attention.braking)
    duration = torch.minimum(elapsed.gather(-1, binding), speed / braking.clamp(min=0.01))

    deepest = torch.minimum(_GAP_ACROSS - sight.side_gap, not_past.masked_fill(cut_off[..., None], torch.inf))
    overlap, unaided = (
        torch.minimum(too_far - lost, deepest).clamp(min=0)
        for lost in (distance_lost(elapsed, speed, attention.braking), 0.0)
    )
    spare = (_GAP_ALONG - too_far).where(in_path & cut_off[..., None], torch.inf).amin(-1)
    return Yield(cut_off, noticed, start, braking[..., 0], duration[..., 0], spare, overlap, unaided)


def distance_lost(elapsed: Tensor, speed: Tensor, braking: float) -> Tensor:
    """How far a car falls behind its steady self by braking for some time, to a stop at most."""
    braked = torch.minimum(elapsed, speed / braking)
    return braking * braked * (elapsed - braked / 2)


def shielded(
    cut_off: Bool[Tensor, "batch agent sample"], follows: Bool[Tensor, "batch agent agent"]
) -> Bool[Tensor, "batch agent sample"]:
    """The agents in line behind one that the ego cuts off. They react to that one, and never reach the ego."""
    return follows.mT.float() @ cut_off.float() > 0
