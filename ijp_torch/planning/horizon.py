"""The steps of the joint problem: those of the plan, and a coarser tail that only looks ahead."""

from itertools import pairwise
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.config_interactive import Driving
from ijp_torch.world.scene import Scene

_COARSE_STEP = 0.45
"""Seeds are made and ranked at instants about this far apart [s]."""


class Horizon(NamedTuple):
    """Instants count from the present, so there is one more of them than there are steps."""

    plan: int
    """So many steps are the plan."""
    steps: Float[Tensor, " time"]
    times: Float[Tensor, " instant"]
    blend: Float[Tensor, " time"]
    """How far through a step its velocity is taken. The plan has the paper's Euler steps (0), and the tail's long
    ones use their middle (0.5)."""
    share: Float[Tensor, " time"]
    """Each step's duration, in steps of the plan. Costs are weighted by it."""
    firmness: Float[Tensor, " time"]
    coarse: Int[Tensor, " coarse"]
    """The instants at which seeds are made."""
    coarse_in_plan: int
    """So many of them are not in the tail."""
    interval: Int[Tensor, " time"]
    """For each step, the interval between coarse instants that it lies in."""
    lead: Float[Tensor, " instant"]
    """An Euler step keeps its heading throughout. So a car that follows a curve faces as the curve does this much time
    further on [s]."""

    @classmethod
    def of(cls, scene: Scene, driving: Driving) -> "Horizon":
        """The scene's steps, then the tail's."""
        plan, tail, like = scene.horizon, driving.tail_steps, scene.history

        def per_step(in_plan: float, in_tail: float) -> Tensor:
            return constant([in_plan] * plan + [in_tail] * tail, like)

        steps = per_step(scene.dt, driving.tail_step)
        coarse = [*range(0, plan, max(round(_COARSE_STEP / scene.dt), 1)), *range(plan, plan + tail + 1)]
        interval = [number for number, (first, last) in enumerate(pairwise(coarse)) for _ in range(first, last)]
        blend = per_step(0.0, 0.5)
        lead = (0.5 - blend) * steps
        return cls(
            plan=plan,
            steps=steps,
            times=torch.nn.functional.pad(steps.cumsum(0), (1, 0)),
            blend=blend,
            share=steps / scene.dt,
            firmness=per_step(1.0, driving.tail_firmness),
            coarse=constant(coarse, like, torch.long),
            coarse_in_plan=len(coarse) - tail,
            interval=constant(interval, like, torch.long),
            lead=torch.cat([lead, lead[-1:]]),
        )

    def integrate(self, start: Float[Tensor, "*#batch"], rate: Float[Tensor, "*batch time"]) -> tuple[Tensor, Tensor]:
        """A speed or a heading after each step, and the value that moves a body during that step."""
        change = self.steps * rate
        after = start[..., None] + change.cumsum(-1)
        return after, after - (1 - self.blend) * change

    def drive(self, start: Float[Tensor, "*#batch 4"], inputs: Float[Tensor, "*batch time 2"]) -> Tensor:
        """The states of a Dubins car after each step."""
        after, during = self.integrate(start[..., 2:], inputs.mT)
        moving, facing = during.split(1, -2)
        moved = (self.steps * moving * torch.cat([facing.cos(), facing.sin()], -2)).cumsum(-1)
        return torch.cat([start[..., :2, None] + moved, after], -2).mT
