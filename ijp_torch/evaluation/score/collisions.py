"""Contacts, and whose fault they are."""

from typing import NamedTuple

import numpy as np

from ijp_torch.evaluation.score.boxes import advanced, forward, gaps
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.tracks import Kind

_STOPPED = 0.05
_LONGEST_OBJECT = 2.5
"""A static obstacle that is longer than this counts as a parked vehicle, not as a cone or barrier [m]."""


class Contact(NamedTuple):
    """The first contact with one track."""

    frame: int
    track: int
    type: str
    at_fault: bool
    delta_v: float


def find_contacts(rollout: Rollout, in_one_lane: np.ndarray) -> list[Contact]:
    """Classify the first contact with each track, in order of time."""
    size = rollout.sizes[rollout.own]
    touching = (gaps(rollout.ego[:, None], size, rollout.states, rollout.sizes) <= 0) & rollout.others
    contacts = []
    for track in np.flatnonzero(touching.any(0)).tolist():
        frame = int(touching[:, track].argmax())
        ego, other = rollout.ego[frame], rollout.states[frame, track]
        if abs(ego[2]) <= _STOPPED:
            kind, at_fault = "stopped ego", False
        elif abs(other[2]) <= _STOPPED:
            kind, at_fault = "stopped track", True
        elif rollout.behind[frame, track]:
            kind, at_fault = "active rear", False
        elif gaps(advanced(ego, size[0] / 2), size * (0, 1), other, rollout.sizes[track]) <= 0:
            kind, at_fault = "active front", True
        else:
            kind, at_fault = "active lateral", not in_one_lane[frame]
        delta_v = float(np.hypot(*(ego[2] * forward(ego) - other[2] * forward(other)))) / 2
        contacts.append(Contact(frame, track, kind, at_fault, delta_v))
    return sorted(contacts)


def no_at_fault_collision(rollout: Rollout, contacts: list[Contact]) -> float:
    """0 after hitting a road user or two objects, 0.5 after hitting one object, else 1."""
    hit = [contact.track for contact in contacts if contact.at_fault]
    objects = sum(
        rollout.kinds[track] == Kind.STATIC and rollout.sizes[track].max() <= _LONGEST_OBJECT for track in hit
    )
    return 0.0 if objects < len(hit) else max(0.0, 1 - len(hit) / 2)
