"""The ego has to change into a slow, dense queue before the road forks."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, lane_along, platoon
from ijp_torch.traffic.actors import LaneChange


def queue(random: np.random.Generator) -> Setup:
    """The ego's lane becomes an exit, on either side, that its route does not take."""
    speed, side = random.uniform(4.0, 7.0), int(random.choice([-1, 1]))
    road, start = Road(random, 1.3 * speed), 110.0
    fork = start + 15.0 + speed * random.uniform(6.0, 8.0)
    lanes = road.lanes((fork, range(min(side, 0), max(side, 0) + 1)), (np.inf, range(1)))
    away = np.linspace(0.0, 100.0, 21)
    lanes["exit"] = lane_along(
        road.points(fork + away, side * (road.lane_width + away**2 / 300)), road.lane_width, road.speed_limit
    )
    lanes[f"0/{side}"] = replace(lanes[f"0/{side}"], successors=("exit",))
    main = road.path(0)
    change = LaneChange(
        side * road.lane_width, start + speed * random.uniform(1.0, 2.0), fork, random.uniform(2.0, 4.0)
    )
    actors = [replace(car(random, main, start, speed), lane_change=change)]
    return Setup(lanes, actors + platoon(random, main, start - random.uniform(60.0, 75.0), 10, speed, (0.6, 1.3)))
