"""What a QP that was not solved means for its scene."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor


def trusted_classes(
    used: Bool[Tensor, "batch slot"],
    solved: Bool[Tensor, "batch slot"],
    cost: Float[Tensor, "batch slot"],
    intrusion: Float[Tensor, "batch slot"],
    clearance: float,
) -> Bool[Tensor, "batch slot"]:
    """The classes that the choice is among: those whose QPs were all solved. A scene without any has failed.

    If the cheapest class is not among them, another stands in for it only if it is as safe. Otherwise a failure in
    the class that brakes would hand the plan to one that crashes.

    Args:
        intrusion: How far each class violates its collision rows. Within `clearance` it touches nobody.
    """
    cheapest = cost.where(used, torch.inf).nan_to_num(torch.inf).argmin(1, keepdim=True)
    as_safe = intrusion <= intrusion.gather(1, cheapest).nan_to_num(0.0).clamp(min=clearance)
    return used & solved & (solved.gather(1, cheapest) | as_safe)
