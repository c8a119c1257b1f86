"""Someone steps into the road where there is no crossing."""

import numpy as np

from ijp_torch.datasets.generated.stage import Road, Setup, car, parked, pedestrian
from ijp_torch.world.polyline import Polyline


def jaywalker(random: np.random.Generator) -> Setup:
    """The pedestrian crosses at a slant, later than at a crossing, from between cars parked on the verge."""
    speed, count = random.uniform(8.0, 13.0), int(random.integers(1, 3))
    road, start, arrival = Road(random, speed), 60.0, random.uniform(5.0, 7.0)
    spot, own = start + speed * arrival, road.path(0)
    ends = road.points(
        spot + np.array([0.0, random.uniform(-2.0, 2.0)]), np.array([-0.5, count - 0.5]) * road.lane_width
    )
    verge = Polyline(road.points(road.spine.stations, -road.lane_width / 2 - random.uniform(1.1, 1.5)))
    actors = [car(random, own, start, speed), car(random, own, start - 7.0 - speed * random.uniform(1.2, 2.5), speed)]
    actors += [parked(random, verge, spot + shift) for shift in (-13.0, -6.0, 6.0)]
    return Setup(
        road.lanes((np.inf, range(count))), [*actors, pedestrian(random, ends, arrival - random.uniform(2.5, 3.5))]
    )
