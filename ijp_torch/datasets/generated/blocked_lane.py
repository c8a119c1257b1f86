"""A stalled car stands in the ego's lane."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, parked, platoon
from ijp_torch.traffic.actors import LaneChange


def blocked_lane(random: np.random.Generator) -> Setup:
    """Two lanes, with traffic in the free one, which may lie on either side."""
    speed, own = random.uniform(8.0, 14.0), int(random.integers(2))
    road, start = Road(random, speed), 100.0
    stalled = start + speed * random.uniform(5.0, 7.0)
    free = road.path(1 - own)
    offset = (2 * own - 1) * road.lane_width
    change = LaneChange(offset, stalled - speed * random.uniform(3.5, 4.5), imposed_braking=random.uniform(1.5, 3.0))
    actors = [replace(car(random, free, start, speed), lane_change=change), parked(random, road.path(own), stalled)]
    actors += platoon(
        random, free, start - speed * random.uniform(1.0, 6.0), int(random.integers(2, 6)), speed, (1.2, 3.0)
    )
    return Setup(road.lanes((np.inf, range(2))), actors)
