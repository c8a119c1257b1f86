"""Free-end homotopy: which way round each agent the ego goes."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.world.geometry import wrap_angle

ORDER_BIAS = 1e-4
NUDGE = 1e-4
"""Keeps the gradient of a bearing finite where centres coincide, and settles which way round a trajectory goes that
runs exactly through one [m]."""


def swept_angle(
    ego: Float[Tensor, "*#batch time 2"], agent: Float[Tensor, "*#batch time 2"]
) -> Float[Tensor, "*#batch"]:
    """Angle that the ego sweeps around a moving agent, counter-clockwise positive [rad]."""
    bearing = torch.atan2(ego[..., 1] - agent[..., 1] + NUDGE, ego[..., 0] - agent[..., 0])
    return wrap_angle(bearing.diff()).sum(-1)


def mode_of(angle: Float[Tensor, "*batch"], threshold: float) -> Int[Tensor, "*batch"]:
    """0 within the threshold; beyond it 1, 2, ... for each further half turn, negative for clockwise."""
    counter = torch.floor((angle - threshold) / torch.pi).clamp(min=-1) + 1
    clockwise = torch.ceil((-angle - threshold) / torch.pi).clamp(min=0)
    return (counter - clockwise).long()


def mode_interval(mode: Int[Tensor, "*batch"], threshold: float) -> tuple[Tensor, Tensor]:
    """The least and the greatest swept angle of a mode."""
    count = mode.abs().double()
    outer = threshold + torch.pi * count
    inner = (outer - torch.pi).where(mode != 0, -threshold)
    return inner.where(mode >= 0, -outer), outer.where(mode >= 0, -inner)


def break_ties(cost: Float[Tensor, "batch candidate"]) -> Float[Tensor, "batch candidate"]:
    """Costs for ranking that slightly favour earlier candidates. Mirror images tie, and rounding must not decide."""
    return (cost + 1) * (1 + ORDER_BIAS * torch.arange(cost.shape[1], device=cost.device))


def best_of_each_class(
    modes: Int[Tensor, "batch candidate agent"], cost: Float[Tensor, "batch candidate"]
) -> Bool[Tensor, "batch candidate"]:
    """Which candidates are the cheapest with their mode vector; of equals, the first."""
    vectors = modes.to(cost.dtype)
    norms = vectors.square().sum(-1)
    same = norms[:, :, None] + norms[:, None] == 2 * vectors @ vectors.mT
    rank = cost.argsort(dim=1, stable=True).argsort(dim=1)
    return ~(same & (rank[:, None] < rank[:, :, None])).any(-1)
