"""On a street with one lane each way: someone comes towards the ego in its lane, or stands too near to stop for."""

import numpy as np
import pytest

from ijp_torch import Driver
from tests.support.bicycle import steer_through
from tests.support.interactions import two_way_street
from tests.support.scenes import WIDTH, shape

CAR = (4.5, 1.8)


def meet(speed, kind, size, place, seconds):
    """The ego's way, and its least distance from the other and from the verge."""
    driver, bodies = Driver(two_way_street(), ["east"]), {"sizes": {"it": size}, "kinds": {"it": kind}}
    way, _ = steer_through(driver, (0, 0, speed, 0), seconds, lambda time: {"it": place(time)}, **bodies)
    boxes = [shape(state, CAR) for state in way]
    gap = min(box.distance(shape(place(0.2 * frame), size)) for frame, box in enumerate(boxes))
    return way, gap, min(box.bounds[1] for box in boxes) + WIDTH / 2


@pytest.mark.parametrize(
    ("kind", "size", "speed", "offset"),
    [("cyclist", (1.8, 0.7), 4.0, -1.1), ("vehicle", CAR, 6.0, 1.7), ("pedestrian", (0.6, 0.6), 1.4, -1.4)],
)
def test_the_ego_moves_over_for_someone_who_comes_towards_it_in_its_lane(kind, size, speed, offset):
    def place(time):
        return 3.2 * (8 + speed) - speed * time, offset, speed, np.pi

    way, gap, to_verge = meet(8.0, kind, size, place, 5.0)
    assert gap > 0.4 and to_verge > -0.1 and way[-1, 0] > place(5.0)[0] + 4.5


@pytest.mark.parametrize(("kind", "size"), [("static", CAR), ("pedestrian", (0.6, 0.6))])
def test_what_stands_too_near_to_stop_for_is_passed_on_the_empty_oncoming_lane(kind, size):
    way, gap, to_verge = meet(20.0, kind, size, lambda time: (35.0, 0.4, 0.0, 0.0), 3.0)
    assert gap > 0.3 and to_verge > 0.5 and way[-1, 0] > 40
