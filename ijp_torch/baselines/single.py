"""Wrapping a bare ego trajectory as a `Plan`."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import all_per_member
from ijp_torch.planning.plan import Classes, Plan, PlanStatus, pick
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import inputs_between
from ijp_torch.world.geometry import with_continuous_heading
from ijp_torch.world.scene import Scene


def single_plan(scene: Scene, prediction: Prediction, ego: Float[Tensor, "batch time 4"]) -> Plan:
    """A plan of one class, in which everyone else follows the likeliest prediction."""
    mode, ego = prediction.logits.argmax(1), ego.to(scene.history.dtype)
    ego = with_continuous_heading(ego, scene.state[:, 0])
    states = torch.cat([ego[:, None], pick(prediction.states, mode)[:, 1:].to(ego.dtype)], 1)
    zero, none = torch.zeros_like(ego[:, :1, 0]), torch.zeros_like(mode)
    inputs = inputs_between(scene.state[:, 0], ego, scene.dt)
    classes = Classes(states[:, None], inputs[:, None], 0 * scene.kind[:, None], mode[:, None], zero, zero, zero == 0)
    status = torch.where(all_per_member(ego.isfinite()), PlanStatus.OK, PlanStatus.INVALID_INPUT)
    considered = scene.valid & (torch.arange(scene.valid.shape[1], device=ego.device) > 0)
    return Plan(classes, none, status, considered, torch.zeros_like(considered), ego, {}, none, zero[:, 0])
