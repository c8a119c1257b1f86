"""Why a plan is what it is: its classes in words, with their costs by term and the constraints that bind."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ijp_torch.planning.class_names import agent_ids, class_names
from ijp_torch.planning.ledger import Ledger, keeping_ledgers
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Scene

_PRESSING = 1e-2
"""A row with a smaller multiplier changes nothing that one could see."""
_TIGHT = 0.1
"""One with more margin does not bind, though it may in a next round."""
_UNTOLD = ("contingency.shared_start", "fallback.road", "fallback.limits", "fallback.rules.speed_limit")
"""The first is an equality, which always binds. The others repeat what binds the plan."""


class Binding(NamedTuple):
    """A constraint that holds a class back, or that the class violates."""

    constraint: str
    agent: str | None
    """The id of the road user whom it is about."""
    time: float
    """When it presses hardest, from the present [s]. Beyond the plan's horizon, that is in the planner's tail."""
    margin: float
    """Its least, in the constraint's own unit. It is negative if the constraint is violated."""
    force: float
    """The cost that a unit more of margin would save, over all steps."""


class ExplainedClass(NamedTuple):
    """One way to drive that the planner weighed."""

    slot: int
    """Its place in `Plan.classes`."""
    name: str
    cost: float
    terms: dict[str, float]
    """The cost by name, largest first and without zeros."""
    binding: list[Binding]
    """The strongest first."""


class Explanation(NamedTuple):
    """A plan, and the reasons for it."""

    plan: Plan
    classes: list[list[ExplainedClass]]
    """For each scene its valid classes, the chosen one first."""


def explain(
    planner: Callable[[Scene, Prediction, Tensor | None], Plan],
    scene: Scene,
    prediction: Prediction,
    previous: Tensor | None = None,
) -> Explanation:
    """Plan as ever, and explain."""
    with keeping_ledgers():
        plan = planner(scene, prediction, previous)
    return Explanation(plan, [explained_classes(scene, plan, member) for member in range(len(plan.chosen))])


def explained_classes(scene: Scene, plan: Plan, member: int = 0) -> list[ExplainedClass]:
    """Of one scene. A plan without a ledger, as a baseline makes it, has the one term `total` and nothing binding."""
    ids, explained = agent_ids(scene, member), []
    for slot, name in class_names(scene, plan, member).items():
        cost, ledger = float(plan.classes.cost[member, slot].detach()), plan.ledger and plan.ledger.detach()
        terms = {"total": cost} if ledger is None else {k: float(v[member, slot]) for k, v in ledger.terms.items()}
        ordered = {key: value for key, value in sorted(terms.items(), key=lambda item: -item[1]) if abs(value) > 1e-12}
        binding = [] if ledger is None else _binding(ledger, member, slot, ids)
        explained.append(ExplainedClass(slot, name, cost, ordered, binding))
    return explained


def _binding(ledger: Ledger, member: int, slot: int, ids: list[str]) -> list[Binding]:
    """One for each constraint and agent."""
    margin, force, agent = (own[member, slot].cpu().numpy() for own in (ledger.margin, ledger.multiplier, ledger.agent))
    binds = (force > _PRESSING) & (margin < _TIGHT)
    binds[0] = False  # the first step is all but given, so its multipliers are huge and say nothing
    binds |= margin < -_TIGHT
    groups: dict[tuple[str, int], list[tuple[int, int]]] = {}
    for step, row in np.argwhere(binds).tolist():
        if ledger.constraints[row] not in _UNTOLD:
            groups.setdefault((ledger.constraints[row], int(agent[step, row])), []).append((step, row))
    found = []
    for (name, who), entries in groups.items():
        steps, rows = np.transpose(entries)
        time = round(ledger.times[steps[force[steps, rows].argmax()]], 6)
        least, total = float(margin[steps, rows].min()), float(force[steps, rows].sum())
        found.append(Binding(name, ids[who] if who else None, time, least, total))
    return sorted(found, key=lambda own: -own.force)
