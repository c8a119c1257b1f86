"""The ego's lane ends beside dense traffic."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, platoon
from ijp_torch.traffic.actors import LaneChange


def merge(random: np.random.Generator) -> Setup:
    """An on-ramp to the right of one or two through lanes."""
    speed, through = random.uniform(9.0, 17.0), int(random.integers(1, 3))
    road, start = Road(random, speed), 110.0
    ramp_end = start + speed * random.uniform(5.5, 7.0)
    lanes = road.lanes((ramp_end, range(-1, through)), (np.inf, range(through)))
    main = road.path(0)
    change = LaneChange(-road.lane_width, start + speed * random.uniform(0.5, 1.5), ramp_end, random.uniform(2.0, 4.0))
    actors = [replace(car(random, main, start, speed), lane_change=change)]
    actors += platoon(random, main, start - speed * random.uniform(4.0, 6.0), 7, speed, (0.9, 1.8))
    if through == 2:
        actors += platoon(random, road.path(1), start - speed * random.uniform(2.0, 5.0), 4, 1.1 * speed, (1.2, 3.0))
    return Setup(lanes, actors)
