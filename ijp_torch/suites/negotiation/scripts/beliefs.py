"""What a script takes the others to be."""

from typing import NamedTuple

import numpy as np

from ijp_torch.suites.episode import STEP
from ijp_torch.suites.interaction.cast import Stream
from ijp_torch.suites.interaction.tasks import EGO_SIZE
from ijp_torch.suites.negotiation.drivers import CRASH_MARGIN
from ijp_torch.suites.negotiation.episode import Episode
from ijp_torch.suites.negotiation.minds import Traits
from ijp_torch.world.polyline import Polyline

DT = 0.15
TIMES = DT * np.arange(1, 41)
"""Of a script's plan [s]."""
ACCELERATION, HARDEST_BRAKING = 2.0, 5.0
_FOLLOWING_GAP, GAIN = 1.5, 0.7
"""The gap at which the ego follows [m], and its speed for each metre beyond that [1/s]."""
_BLIND = -5.0
"""A notice that is never reached."""


class Guess(NamedTuple):
    """What a script that is not told assumes of everyone."""

    traits: Traits
    patience: float
    """It asks a driver for so long before it tries the next [s]."""
    expects_intent: bool
    """Whether it keeps ready for someone who may act, or reacts only to what it sees."""


class Cars(NamedTuple):
    """Road users on one path, from the front to the back, with what the script believes of them."""

    path: Polyline
    fronts: np.ndarray
    rears: np.ndarray
    speeds: np.ndarray
    places: np.ndarray
    """Left of the path."""
    half_widths: np.ndarray
    notice: np.ndarray
    reaction: np.ndarray
    braking: np.ndarray
    refuses: np.ndarray

    def following_speed(self, front: float) -> float:
        """At which an ego whose front is at some station settles just behind the next of them."""
        gaps = self.rears - front
        return float((self.speeds + GAIN * (gaps - _FOLLOWING_GAP))[gaps > -2.0].min(initial=np.inf))


def cars_on(episode: Episode, path: Polyline, names: list[str], guess: Guess | None, beside: bool = False) -> Cars:
    """Those of some road users who are there. With no guess, the script is told.

    Args:
        beside: Whether the ego is in the next lane to theirs.
    """
    names = [name for name in names if name in episode.frames[-1]]
    states = np.array([episode.frames[-1][name] for name in names]).reshape(-1, 4)
    lengths, widths = np.array([episode.bodies[name][1:] for name in names]).reshape(-1, 2).T
    stations, places = path.project(states[:, :2])
    traits = [guess.traits if guess else _true_traits(episode, name, beside) for name in names]
    notice, reaction, braking, refuses = np.array(traits, float).reshape(-1, 4).T
    body = stations + lengths / 2, stations - lengths / 2, states[:, 2], places, widths / 2
    return Cars(path, *body, np.where(refuses > 0, CRASH_MARGIN, notice), reaction, braking, refuses > 0)


def cars_of(episode: Episode, stream: Stream, guess: Guess | None, beside: bool = False) -> Cars:
    """`cars_on` for a stream."""
    return cars_on(episode, stream.path, [car.name for car in stream.cars], guess, beside)


def _true_traits(episode: Episode, name: str, beside: bool) -> Traits:
    setup = episode.setup
    if setup.sublane is None:
        return setup.minds[name].traits
    # SUMO's drivers react at once: to a car beside them whose front is over the lane line, or to one that joins their
    # lane in a junction. Its sublanes matter only once the whole car is ahead.
    if beside:
        notice = (setup.lane_width - episode.bodies[name].width - EGO_SIZE[1]) / 2
    else:
        notice = 1.0 if setup.streams and setup.route[-1] in setup.streams[0].lanes else _BLIND
    return Traits(notice, STEP, 8.0, refuses=False)


def speeds_towards(now: float, wanted: float) -> np.ndarray:
    """At `TIMES`."""
    return np.clip(max(wanted, 0.0), now - HARDEST_BRAKING * TIMES, now + ACCELERATION * TIMES)
