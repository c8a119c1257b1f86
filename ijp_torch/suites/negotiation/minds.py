"""What a road user hides, what it shows, and how the two are linked.

Each hidden trait is a standard normal score, mapped evenly onto its range. Each visible habit is such a score too,
which has the correlation `link` with a mix of hidden ones. So the link changes what habits tell, and no distribution.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ijp_torch.suites.interaction.cast import Range


class Ranges(NamedTuple):
    """From which an episode is drawn."""

    notice: Range
    reaction: Range
    braking: Range
    refusers: float
    lorries: float
    """Shares of the drivers."""
    haste: Range
    """A factor on the speeds of a task's traffic."""
    sublane: Range
    lane_widths: tuple[float, ...]
    corner_radii: tuple[float, ...]
    skews: tuple[float, ...]
    """How far along the street a side road of 80 m ends [m]."""
    ring_radii: tuple[float, ...]


USUAL = Ranges(
    notice=(-0.6, 1.2),
    reaction=(0.3, 1.5),
    braking=(2.0, 7.0),
    refusers=1 / 6,
    lorries=0.1,
    haste=(0.9, 1.1),
    sublane=(0.2, 0.8),
    lane_widths=(3.3, 3.5, 3.7),
    corner_radii=(5.5, 7.5),
    skews=(-15.0, 0.0, 15.0),
    ring_radii=(15.0, 17.0, 19.0),
)
OUTSIDE = Ranges(
    notice=(-0.9, 1.5),
    reaction=(0.2, 2.0),
    braking=(1.5, 8.0),
    refusers=1 / 4,
    lorries=0.2,
    haste=(1.1, 1.25),
    sublane=(0.8, 1.1),
    lane_widths=(3.15, 3.9),
    corner_radii=(5.0, 9.0),
    skews=(-25.0, 25.0),
    ring_radii=(14.0, 21.0),
)
"""No road, sublane or haste is one of the usual ones, and the drivers' ranges are wider at both ends."""
_NORMAL = NormalDist()


class Traits(NamedTuple):
    """What is hidden."""

    notice: float
    """It reacts to an ego that is this far outside its own side; below zero, the ego must be inside [m]."""
    reaction: float
    """And only once the ego has been there for so long [s]."""
    braking: float
    """The hardest that it brakes for the ego [m/s^2]."""
    refuses: bool
    """Whether it closes the gap instead, and brakes only to avoid a crash."""


class Habits(NamedTuple):
    """What shows, each as a rank among all drivers from 0 to 1."""

    headway: float
    """Longer for one who reacts from afar and does not refuse."""
    briskness: float
    """Higher for one who reacts soon and brakes hard."""
    place: float
    """From the right of its lane to the left. One who reacts from afar keeps right."""
    first_answer: float
    """From easing off to speeding up, when the ego first comes near. One who refuses or reacts late speeds up."""


class Mind(NamedTuple):
    """One road user."""

    traits: Traits
    habits: Habits


def at_rank(bounds: Range, rank: float) -> float:
    """The value that lies a share of the way from the first bound to the second."""
    return bounds[0] + rank * (bounds[1] - bounds[0])


def cue(random: np.random.Generator, score: float, link: float) -> float:
    """A rank from 0 to 1 that tells of a hidden standard normal score."""
    return _NORMAL.cdf(link * score + math.sqrt(1 - link**2) * random.standard_normal())


def draw_mind(random: np.random.Generator, ranges: Ranges, link: float) -> Mind:
    """The same generator gives the same traits, whatever the link."""
    notice, reaction, braking, refusal = random.standard_normal(4).tolist()
    traits = Traits(
        notice=at_rank(ranges.notice, _NORMAL.cdf(notice)),
        reaction=at_rank(ranges.reaction, _NORMAL.cdf(reaction)),
        braking=at_rank(ranges.braking, _NORMAL.cdf(braking)),
        refuses=_NORMAL.cdf(refusal) > 1 - ranges.refusers,
    )
    willingness = (notice - refusal) / math.sqrt(2)
    habits = Habits(
        headway=cue(random, willingness, link),
        briskness=cue(random, (braking - reaction) / math.sqrt(2), link),
        place=cue(random, -notice, link),
        first_answer=cue(random, -willingness, link),
    )
    return Mind(traits, habits)
