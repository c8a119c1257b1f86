"""A slower car pulls in closely ahead of the ego."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, platoon
from ijp_torch.traffic.actors import LaneChange


def cut_in(random: np.random.Generator) -> Setup:
    """Two lanes. The intruder accepts any gap, and has traffic behind it."""
    speed, own = random.uniform(11.0, 22.0), int(random.integers(2))
    road, start, when = Road(random, speed), 80.0, random.uniform(2.0, 4.0)
    path, slower = road.path(own), speed - random.uniform(1.5, 4.0)
    ahead = start + 5.0 + random.uniform(7.0, 13.0) + (speed - slower) * when
    change = LaneChange((1 - 2 * own) * road.lane_width, ahead + 0.92 * slower * when, imposed_braking=np.inf)
    actors = [car(random, path, start, speed), replace(car(random, path, ahead, slower), lane_change=change)]
    actors += platoon(random, road.path(1 - own), start - 3.0 * speed, 2, slower, (1.0, 2.0))
    return Setup(road.lanes((np.inf, range(2))), [*actors, car(random, path, start - 7.0 - 1.5 * speed, speed)])
