"""Pedestrians cross in front of the ego."""

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, pedestrian, platoon
from ijp_torch.world.lanes import Lane

_HALF_WIDTH = 2.0


def crosswalk(random: np.random.Generator) -> Setup:
    """One or two lanes, and up to three people who step out from either side as the ego comes near."""
    speed, count = random.uniform(7.0, 12.0), int(random.integers(1, 3))
    road, start, arrival = Road(random, speed), 60.0, random.uniform(5.0, 7.0)
    crossing = start + speed * arrival
    kerbs = np.array([-0.5, count - 0.5]) * road.lane_width
    lanes = road.lanes((np.inf, range(count)))
    sides = (road.points(np.full(2, crossing + shift), kerbs) for shift in (-_HALF_WIDTH, _HALF_WIDTH))
    lanes["crossing"] = Lane(next(sides), next(sides), drivable=False)

    own = road.path(0)
    actors = [car(random, own, start, speed), car(random, own, start - 7.0 - speed * random.uniform(1.2, 2.5), speed)]
    if count == 2:
        actors += platoon(random, road.path(1), start - speed * random.uniform(0.0, 4.0), 2, speed, (1.5, 3.0))
    for shift in random.permutation([-1.2, 0.0, 1.2])[: random.integers(1, 4)]:
        ends = road.points(np.full(2, crossing + shift), random.permutation(kerbs))
        actors.append(pedestrian(random, ends, arrival - random.uniform(3.0, 4.5)))
    return Setup(lanes, actors)
