"""The ego comes up behind a cyclist."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, platoon
from ijp_torch.traffic.actors import LaneChange
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind


def cyclist(random: np.random.Generator) -> Setup:
    """The cyclist keeps to the right of the right lane, and the left lane has some traffic."""
    speed, pace = random.uniform(9.0, 14.0), random.uniform(3.5, 6.0)
    road, start = Road(random, speed), 100.0
    track = Polyline(road.points(road.spine.stations, -random.uniform(0.2, 1.0)))
    length, width = DEFAULT_SIZE[Kind.CYCLIST]
    rider = replace(
        car(random, track, start + speed * random.uniform(3.0, 4.0), pace),
        kind=Kind.CYCLIST,
        length=length,
        width=width,
    )
    left = road.path(1)
    change = LaneChange(
        -road.lane_width, start + speed * random.uniform(1.5, 2.5), imposed_braking=random.uniform(1.5, 3.0)
    )
    others = platoon(
        random, left, start - speed * random.uniform(2.0, 6.0), int(random.integers(2, 4)), speed, (1.5, 3.5)
    )
    return Setup(
        road.lanes((np.inf, range(2))), [replace(car(random, left, start, speed), lane_change=change), rider, *others]
    )
