"""Keeping the best sample of each class as its seed.

Samples are of one class if they make the same manoeuvre in front of the same agents.
"""

import math

import torch
from torch import Tensor

from ijp_torch.kernels.arrays import Array, Data, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.given import walks
from ijp_torch.planning.homotopy.courses import Courses
from ijp_torch.planning.homotopy.mode_vectors import ORDER_BIAS
from ijp_torch.planning.homotopy.ranking import Ranking, rank_repeats, rank_samples
from ijp_torch.planning.homotopy.sampler import (
    Decision,
    Samples,
    braking_sample,
    drive_samples,
    order_agents,
    patient_sample,
    sample_ego,
)
from ijp_torch.planning.homotopy.steering import steer_samples
from ijp_torch.planning.sizes import config, sizes

_ASKS = 2
"""So many gaps are asked for, besides the best sample's."""
_NONE = -1


class Seeds(Table):
    """The samples that the classes start from. The slots that are used come first."""

    decision: Array[Decision] = fixed("scene slot")
    used: Array[bool] = fixed("scene slot")
    cost: Array[float] = fixed("scene sample")
    """What the choice compares; infinite for a sample that is no candidate."""
    taken: Array[bool] = fixed("scene sample")


@decision_kernel("scene")
def choose_seeds(b: int) -> None:
    """The best sample; hard braking if that one hits someone or cuts off a pedestrian; the previous plan; the best
    sample if nobody yields; the best of each manoeuvre; and then those of other classes that cost little more."""
    if sizes.slot == 0:
        return
    previous = _best_continuation(b)
    if config.sampler.single_start:
        _take(b, 0, patient_sample() if previous == _NONE else previous, True)
        return
    best, alone, least_alone = 0, 0, math.inf
    for sample in range(sizes.sample):
        choice, cost = Samples.decision[b, sample], math.inf
        if sample == previous or not (choice.continues or choice.brakes):
            cost = _biased(Ranking.cost[b, sample], sample)
            unaided = _biased(Ranking.unaided[b, sample], sample)
            if unaided < least_alone:
                alone, least_alone = sample, unaided
        Seeds.cost[b, sample] = cost
        if cost < Seeds.cost[b, best]:
            best = sample

    slot = _take(b, 0, best, True)
    if Ranking.overlap[b, best] > 0.0 or _cuts_off(b, best, pedestrians_only=True):
        slot = _take(b, slot, braking_sample(), True)
    if previous != _NONE and previous != best:
        slot = _take(b, slot, previous, True)
    # The class that does without help differs from the others only if it or the best goes in front of somebody.
    if config.agents_yield and (
        _cuts_off(b, alone, pedestrians_only=False) or _cuts_off(b, best, pedestrians_only=False)
    ):
        slot = _take(b, slot, alone, False)
    slot = _take_asks(b, slot)
    slot = _take_best_of_each(b, slot, math.inf, by_agents=False)
    _take_best_of_each(b, slot, Seeds.cost[b, best] + config.sampler.reach, by_agents=True)


@decision
def _biased(cost: float, sample: int) -> float:
    """As `break_ties` has it."""
    return (cost + 1.0) * (1.0 + ORDER_BIAS * float(sample))


@decision
def _best_continuation(b: int) -> int:
    best, least = _NONE, math.inf
    for sample in range(sizes.sample):
        if Samples.decision[b, sample].continues and _biased(Ranking.cost[b, sample], sample) < least:
            best, least = sample, _biased(Ranking.cost[b, sample], sample)
    return best


@decision
def _cuts_off(b: int, sample: int, pedestrians_only: bool) -> bool:
    for agent in range(sizes.agent):
        if Ranking.cut_off[b, sample, agent] and (walks(b, agent) or not pedestrians_only):
            return True
    return False


@decision
def _take(b: int, slot: int, sample: int, may_ask: bool) -> int:
    """Fill a slot if there is one left, and return the next."""
    if slot < sizes.slot:
        choice = Samples.decision[b, sample]
        choice.may_ask = may_ask
        Seeds.decision[b, slot] = choice
        Seeds.used[b, slot] = True
        Seeds.taken[b, sample] = Seeds.taken[b, sample] or may_ask
    return slot + 1


@decision
def _take_asks(b: int, first_slot: int) -> int:
    """The cheapest of the samples that ask for a gap. Returns the next slot."""
    slot = first_slot
    for _ in range(_ASKS):
        best, least = _NONE, math.inf
        for sample in range(sizes.sample):
            asks = Courses.all[b, Samples.decision[b, sample].course].leader > 0
            if asks and Seeds.cost[b, sample] < least and not Seeds.taken[b, sample]:
                best, least = sample, Seeds.cost[b, sample]
        if best != _NONE:
            slot = _take(b, slot, best, True)
    return slot


@decision
def _take_best_of_each(b: int, first_slot: int, dearest: float, by_agents: bool) -> int:
    """Of each manoeuvre, or of each class, in the order of their costs. Returns the next slot."""
    slot = first_slot
    while slot < sizes.slot:
        best, least = _NONE, dearest
        for sample in range(sizes.sample):
            if Seeds.cost[b, sample] < least and not Seeds.taken[b, sample] and _is_best_of_its(b, sample, by_agents):
                best, least = sample, Seeds.cost[b, sample]
        if best == _NONE:
            return slot
        slot = _take(b, slot, best, True)
    return slot


@decision
def _is_best_of_its(b: int, sample: int, by_agents: bool) -> bool:
    manoeuvre = Courses.all[b, Samples.decision[b, sample].course].manoeuvre
    for other in range(sizes.sample):
        cheaper = Seeds.cost[b, other] < Seeds.cost[b, sample]
        alike = cheaper and Courses.all[b, Samples.decision[b, other].course].manoeuvre == manoeuvre
        if alike and (not by_agents or _cut_off_the_same(b, sample, other)):
            return False
    return True


@decision
def _cut_off_the_same(b: int, sample: int, other: int) -> bool:
    for agent in range(sizes.agent):
        if Ranking.cut_off[b, sample, agent] != Ranking.cut_off[b, other, agent]:
            return False
    return True


rank = Operator("rank", [rank_samples, rank_repeats, choose_seeds], sizes)
"""Ranks the samples, and fills `sizes.slot` slots."""
_seed = Operator("seed", [order_agents, drive_samples, steer_samples], sizes)


def select_homotopies(joint: Data, settings: PlannerConfig) -> Data:
    """Sample and choose without gradient. Then drive only the chosen samples again, with it."""
    samples = sample_ego(joint, settings.sampler.waits)
    slots = 1 if settings.sampler.single_start else min(settings.classes, samples.sizes.sample + 1)
    with torch.no_grad():
        ranked = rank(samples.resized(slot=slots))
    return driven(ranked, ranked[Seeds.decision])


def driven(samples: Data, decisions: Tensor) -> Data:
    """The same data with only some of its decisions as `Samples`, and with their inputs."""
    return _seed(samples.resized(sample=decisions.shape[1], ordered=True).having({Samples.decision: decisions}))
