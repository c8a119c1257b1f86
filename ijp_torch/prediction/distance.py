"""Distances between trajectories and what was recorded."""

from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.world.geometry import soft_norm


def displacement(states: Float[Tensor, "*#batch 4"], recorded: Float[Tensor, "*#batch 4"]) -> Float[Tensor, "*#batch"]:
    """Distance between positions [m], rounded off over the last millimetre so that it has a gradient."""
    return soft_norm(states[..., 0] - recorded[..., 0], states[..., 1] - recorded[..., 1])


def masked_mean(values: Float[Tensor, "..."], mask: Bool[Tensor, "..."], dim: int | tuple[int, ...] = ()) -> Tensor:
    """Mean of the values where the mask holds, over some dimensions or all; zero where it never does."""
    mask = mask.expand_as(values)
    return values.where(mask, 0.0).sum(dim) / mask.sum(dim).clamp(min=1)


def scene_mean(values: Float[Tensor, "batch ..."], mask: Bool[Tensor, "..."]) -> Tensor:
    """The mean over scenes of each one's masked mean. Unlike a mean over all values, it splits evenly over devices."""
    return masked_mean(values[..., None], mask[..., None], tuple(range(1, values.ndim + 1))).mean()
