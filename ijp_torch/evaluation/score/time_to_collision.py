"""Time to collision at constant speed and heading."""

import numpy as np

from ijp_torch.evaluation.score.boxes import advanced, gaps
from ijp_torch.evaluation.score.collisions import Contact
from ijp_torch.evaluation.score.rollout import Rollout

LEAST_TIME = 0.95
_STOPPED, _STEP = 0.005, 0.1


def times_to_collision(
    rollout: Rollout, contacts: list[Contact], exposed: np.ndarray, horizon: float = 3.0
) -> np.ndarray:
    """Per frame; infinite if there is no overlap before `horizon`.

    Tracks ahead count. In the frames where the ego is `exposed` (between lanes, or in a junction), so do those beside.
    """
    return times_to_each(rollout, contacts, exposed, horizon).min(1)


def times_to_each(rollout: Rollout, contacts: list[Contact], exposed: np.ndarray, horizon: float = 3.0) -> np.ndarray:
    """The same by frame and track."""
    counts = rollout.others & (rollout.ahead | (exposed[:, None] & ~rollout.behind))
    counts &= np.abs(rollout.ego[:, None, 2]) > _STOPPED
    for contact in contacts:
        counts[contact.frame :, contact.track] = False
    frames, tracks = np.nonzero(counts)
    later = _STEP * np.arange(1, round(horizon / _STEP))
    ego, other = (
        advanced(states[:, None], states[:, 2:3] * later)
        for states in (rollout.ego[frames], rollout.states[frames, tracks])
    )
    overlap = gaps(ego, rollout.sizes[rollout.own], other, rollout.sizes[tracks, None]) <= 0
    result = np.full(counts.shape, np.inf)
    result[frames, tracks] = np.where(overlap, later, np.inf).min(1)
    for contact in contacts:
        if contact.at_fault:
            result[contact.frame, contact.track] = 0.0
    return result
