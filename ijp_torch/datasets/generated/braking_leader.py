"""The car ahead brakes hard."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, platoon
from ijp_torch.traffic.actors import Braking


def braking_leader(random: np.random.Generator) -> Setup:
    """One lane, or two with traffic in both. The leader slows sharply, often to a stop, and then drives on."""
    speed, count = random.uniform(10.0, 22.0), int(random.integers(1, 3))
    road, start = Road(random, speed), 80.0
    path = road.path(0)
    braking = Braking(random.uniform(3.0, 6.0), random.uniform(2.5, 5.0), random.uniform(4.0, 6.5))
    leader = replace(car(random, path, start + 7.0 + speed * random.uniform(1.1, 1.8), speed), braking=braking)
    actors = [car(random, path, start, speed), leader, car(random, path, start - 7.0 - 1.5 * speed, speed)]
    if count == 2:
        actors += platoon(random, road.path(1), start - speed * random.uniform(2.0, 3.5), 4, speed, (1.0, 2.0))
    return Setup(road.lanes((np.inf, range(count))), actors)
