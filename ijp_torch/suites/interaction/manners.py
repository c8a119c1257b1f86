"""How others notice the ego. They go by where its body is and how it moves; they know nothing of its plan."""

from typing import NamedTuple

import numpy as np

from ijp_torch.world.polyline import Polyline


class Manner(NamedTuple):
    """One road user's way of reacting."""

    reaction_time: float
    """For how long the ego must have been in its path [s]."""
    helps: bool
    """Whether it also makes room for an ego that leans or moves towards its path."""


HELPFUL, FIRM, LATE = Manner(0.3, True), Manner(0.3, False), Manner(1.0, False)
_MIXES = {"helpful": (HELPFUL, 0.7), "firm": (FIRM, 1.0), "late": (LATE, 0.3)}
"""For each kind of drivers: a manner and its share. The rest are firm."""
PATH_MARGIN = 0.5
"""Someone's path is as wide as they are, and this much more on each side [m]."""
HELP_MARGIN, HELP_ANTICIPATION = 1.2, 1.0
"""A helpful driver makes room for an ego that is this near to its side [m], now or at its velocity this soon [s]."""

_ALONG, _ACROSS = np.linspace(-0.5, 0.5, 13), np.linspace(-0.5, 0.5, 5)
_UNIT_OUTLINE = np.array([(a, b) for a in _ALONG for b in _ACROSS if max(abs(a), abs(b)) == 0.5])


def draw_manner(random: np.random.Generator, drivers: str) -> Manner:
    """The manner of one road user."""
    manner, share = _MIXES[drivers]
    return manner if random.random() < share else FIRM


def outline(states: np.ndarray, size: tuple[float, float]) -> np.ndarray:
    """Points round the boxes at some states: (..., point, 2)."""
    along, across = (_UNIT_OUTLINE * size).T
    cos, sin = np.cos(states[..., 3:]), np.sin(states[..., 3:])
    return states[..., None, :2] + np.stack([along * cos - across * sin, along * sin + across * cos], -1)


def stretch_taken(path: Polyline, points: np.ndarray, half_widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last station at which an outline is within each half width of a path: (..., half width).

    Where it is not, they are infinity and minus infinity.
    """
    return stretch_within(*path.project(points), half_widths)


def stretch_within(stations: np.ndarray, offsets: np.ndarray, half_widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`stretch_taken` for an outline that is already projected onto the path."""
    station, offset = stations[..., None, :], offsets[..., None, :]
    inside = np.abs(offset) < half_widths[:, None]
    return np.where(inside, station, np.inf).min(-1), np.where(inside, station, -np.inf).max(-1)
