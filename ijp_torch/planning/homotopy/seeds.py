"""Ranking the samples, and keeping the best of each class as its seed."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.stages import stage
from ijp_torch.planning.agents.yielding import respond_to, shielded
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.courses import Courses
from ijp_torch.planning.homotopy.mode_vectors import best_of_each_class, break_ties
from ijp_torch.planning.homotopy.sampler import Samples, sample_ego, steer
from ijp_torch.planning.homotopy.slots import Slots
from ijp_torch.planning.homotopy.terminal import terminal_value
from ijp_torch.planning.joint_scene import JointScene, attentive
from ijp_torch.planning.learned.weights import EFFORT, TRACKING
from ijp_torch.planning.mpc.costs.residuals import saturating

_PRECEDENCE = 1e9
"""Subtracted from a cost to put a sample before all others."""
_HEAD_START = 80.0
"""The previous plan stands for its class unless a fresh sample seems cheaper by this. Fresh ones keep no distance."""


class Ranking(NamedTuple):
    """Of some samples."""

    cost: Float[Tensor, "batch sample"]
    """An estimate of what each would cost as a class."""
    cut_off: Bool[Tensor, "batch sample agent"]
    """The agents that it goes directly in front of."""
    overlap: Float[Tensor, "batch sample"]
    """With all agents, summed over the steps [m]."""
    unaided: Float[Tensor, "batch sample"]
    """The cost if nobody yields."""


class Seeds(NamedTuple):
    """Where the optimisation of each class starts."""

    courses: Courses
    goes_first: Bool[Tensor, "batch slot agent"] | None
    """The agents that the ego stays behind. None leaves it to be read from the trajectory."""
    inputs: Float[Tensor, "batch slot time 2"]
    slots: Slots
    may_ask: Bool[Tensor, "batch slot"]
    """Whether the class may count on others to yield."""


@stage
def select_homotopies(joint: JointScene, config: PlannerConfig) -> Seeds:
    """The best sample; hard braking if that one hits someone or cuts off a pedestrian; the previous plan; the best
    sample if nobody yields; the best of each manoeuvre; and then those of other classes that cost little more."""
    samples = sample_ego(joint, config)
    order, valid, may_ask = _choose(joint, samples, config)
    chosen = samples.take(order)
    return Seeds(chosen.courses, chosen.goes_first, inputs_of(joint, chosen, config), Slots.of(valid), may_ask)


def inputs_of(joint: JointScene, samples: Samples, config: PlannerConfig) -> Float[Tensor, "batch sample time 2"]:
    """The inputs that drive some samples, at every step."""
    horizon = joint.horizon
    acceleration = samples.acceleration[..., horizon.interval]
    given = torch.full_like(acceleration, torch.nan)
    if joint.previous is not None:
        given[..., : horizon.plan] = joint.previous[:, None, :, 3].where(samples.continues[..., None], torch.nan)
    return steer(joint, samples.courses, acceleration, given, config)


@torch.no_grad()
def _choose(
    joint: JointScene, samples: Samples, config: PlannerConfig
) -> tuple[Int[Tensor, "batch slot"], Tensor, Tensor]:
    cost, cut_off, overlap, unaided = rank_samples(joint, samples, config)
    cost, manoeuvre = break_ties(cost).where(samples.courses.valid, torch.inf), samples.courses.manoeuvre[..., None]
    index = torch.arange(cost.shape[1], device=cost.device)
    brakes = index == index[-1]
    continues = samples.continues & (index == cost.where(samples.continues, torch.inf).argmin(1, keepdim=True))
    cost = cost.where(continues | ~(samples.continues | brakes), torch.inf)
    if config.sampler.single_start:
        # Without a previous plan, it starts along its lane and behind all that comes onto it.
        start = cost.where(continues, torch.inf).argmin(1, keepdim=True)
        start = start.where(continues.any(1, keepdim=True), len(config.sampler.waits) + 2)
        always = torch.ones_like(start, dtype=torch.bool)
        return start, always, always

    # Samples are of one class if they make the same manoeuvre in front of the same agents.
    cost = cost - _HEAD_START * continues
    least, best = cost.min(1, keepdim=True)
    promising = best_of_each_class(torch.cat([manoeuvre, cut_off], -1), cost) & (cost < least + config.sampler.reach)
    rank = cost.where(promising, torch.inf).where(~best_of_each_class(manoeuvre, cost), cost - _PRECEDENCE)
    rank = rank.where(~continues, -2 * _PRECEDENCE)
    endangers = (overlap > 0) | (cut_off & joint.walks[:, None]).any(-1)
    rank = rank.where(~(brakes & endangers.gather(1, best)), -3 * _PRECEDENCE).scatter(1, best, -4 * _PRECEDENCE)

    # One more class does without help. It differs from the others only if it or the best goes in front of somebody.
    alone = (break_ties(unaided) - _HEAD_START * continues).where(cost.isfinite(), torch.inf).argmin(1, keepdim=True)
    differs = cut_off.any(-1).gather(1, torch.cat([alone, best], 1)).any(1, keepdim=True) & config.agents_yield
    rank = torch.cat([rank, torch.where(differs, -1.5 * _PRECEDENCE, torch.inf).to(rank)], 1)
    rank, order = (part[:, : config.classes] for part in rank.sort(dim=1, stable=True))
    may_ask = order < len(index)
    order = order.where(may_ask, alone)
    return order.where(rank.isfinite(), order[:, :1]), rank.isfinite(), may_ask


def rank_samples(joint: JointScene, samples: Samples, config: PlannerConfig) -> Ranking:
    """Price the ego's own motion, the braking that it imposes, and the overlaps that no braking prevents."""
    horizon, driving, courses = joint.horizon, config.driving, samples.courses
    times, later = horizon.times[horizon.coarse], horizon.coarse[1:] - 1
    share, effort_weight = times.diff() / joint.scene.dt, joint.weights[..., EFFORT.start, None]
    along, across, pace, _ = joint.weights[:, 0, TRACKING, None, None].unbind(1)
    offset = courses.offset(samples.station)
    own = (
        along * saturating(samples.station[..., 1:] - joint.pace.station[:, None, later], driving.lag_scale)
        + pace * saturating(samples.speed[..., 1:] - joint.pace.speed[:, None, later], driving.speed_scale)
        + across
        * saturating(offset[..., 1:] - joint.lanes.offset.gather(1, courses.lane)[..., None], driving.offset_scale)
        + effort_weight[:, :1] * samples.acceleration.square()
    )
    cost = own @ share + terminal_value(
        joint, courses, samples.station[..., -1], offset[..., -1], samples.speed[..., -1], config
    )

    states = joint.pace.states(samples.station, offset, samples.speed)
    states = states + torch.nn.functional.pad(courses.slope(samples.station).atan()[..., None], (3, 0))
    sight = joint.paths.sight(states, joint.scene.size[:, 0])
    can_yield = (joint.yield_factor > 0) & config.agents_yield
    response = respond_to(
        sight,
        joint.paths,
        horizon.coarse,
        horizon.times,
        attentive(config),
        can_yield,
        joint.seen_for,
        samples.goes_first.mT,
    )
    cut_off = response.cut_off & joint.others[..., None]
    counts = (joint.others & ~joint.follows[:, 0])[..., None] & ~shielded(cut_off, joint.follows)
    braking = effort_weight * response.braking.square() * response.duration / joint.scene.dt
    overlap = (response.overlap[..., 1:] @ share * counts).sum(1)
    unaided = cost + config.sampler.overlap_penalty * (response.unaided_overlap[..., 1:] @ share * counts).sum(1)
    cost = cost + (braking * counts).sum(1) + config.sampler.overlap_penalty * overlap
    return Ranking(cost, (cut_off & counts).mT, overlap, unaided)
