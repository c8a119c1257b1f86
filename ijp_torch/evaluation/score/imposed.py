"""What the ego cost others, against the same traffic without it. Both rollouts have the same frames and tracks."""

import numpy as np

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.tracks import Kind

_BRAKING_TIME = 0.5
"""Braking is averaged over this long [s]."""
_SLOWEST = 0.5
"""Someone who is slower than this even without the ego is going nowhere, and cannot be delayed [m/s]."""


def imposed_braking(rollout: Rollout, free: Rollout) -> float:
    """The most by which any vehicle braked harder than it does at that moment without the ego [m/s^2]."""
    span = min(max(round(_BRAKING_TIME / rollout.step), 1), len(rollout.times) - 1)

    def braking(own: Rollout) -> np.ndarray:
        return np.maximum(own.states[:-span, :, 2] - own.states[span:, :, 2], 0.0) / (span * rollout.step)

    present = rollout.others & free.others & (rollout.kinds != Kind.PEDESTRIAN)
    return float((braking(rollout) - braking(free))[present[:-span] & present[span:]].max(initial=0.0))


def imposed_delay(rollout: Rollout, free: Rollout) -> float:
    """The most time that anyone has lost by the end: the distance lost, over their speed without the ego [s]."""
    present = rollout.others & free.others
    lost = ((free.states[..., 2] - rollout.states[..., 2]) * present).sum(0) * rollout.step
    usual_speed = (free.states[..., 2] * present).sum(0) / np.maximum(present.sum(0), 1)
    moving = usual_speed > _SLOWEST
    return float((lost[moving] / usual_speed[moving]).max(initial=0.0))
