"""What the road users hide, in a planner's terms."""

from collections.abc import Iterator

import numpy as np

from ijp_torch.suites.episode import STEP, Secret
from ijp_torch.suites.negotiation.drivers import CRASH_MARGIN, Roamer, poses
from ijp_torch.suites.negotiation.setup import Setup

_NEVER, _ALWAYS = 0.02, 0.98
"""Chances of refusing that stand for certainty."""


def secrets_of_drivers(setup: Setup) -> Iterator[tuple[str, Secret]]:
    """Of those in the streams. SUMO's own drivers have no such traits."""
    for stream in () if setup.sublane else setup.streams:
        for car in stream.cars:
            notice, reaction, braking, refuses = setup.minds[car.name].traits
            notice, refusal = (min(notice, -CRASH_MARGIN), _ALWAYS) if refuses else (notice, _NEVER)
            yield car.name, Secret(notice, reaction, braking, car.headway, refusal)


def secret_of_roamer(roamer: Roamer, now: float, ahead: np.ndarray) -> Secret:
    """Its intent, as where it would be some seconds ahead if the ego let it."""
    course, times = roamer.loner.course, np.arange(0.0, ahead[-1] + 2 * STEP, STEP)
    wanted, gained = np.append(roamer.speed, course.speed(now + times[1:])), Roamer.ACCELERATION * times
    speeds = np.minimum.accumulate(wanted - gained) + gained
    stations = roamer.station + STEP * (speeds.cumsum() - (speeds[0] + speeds) / 2)
    stations, speeds = (np.interp(ahead, times, own) for own in (stations, speeds))
    future = poses(course.path, stations, speeds, roamer.loner.body.length)
    return Secret(refusal=np.nan if roamer.loner.acts else _NEVER, future=future)
