"""Small worlds in which the ego has to get on with others, and a plain closed loop in which they keep their speed."""

from dataclasses import replace

import numpy as np

from ijp_torch import Driver, TrafficLight
from tests.support.scenes import WIDTH, mover, ramp, scenario, straight_lane

LENGTH = 4.5


def lane_drop(gap, speed=4.0, end=30.0):
    """The ego's lane ends beside a queue whose gaps are all alike. Car 0 is the one that it is just ahead of."""
    queue = {f"car{-i}": mover(-2.5 + (LENGTH + gap) * i, WIDTH, speed) for i in range(-4, 5)}
    return scenario(ramp(end), mover(0, speed=speed), **queue)


def at_a_red_light(line, speed=10.0):
    red = TrafficLight((("red", 60.0),))
    lanes = {
        "a": straight_lane(-50, line, speed_limit=speed, lights=(red,), successors=("b",)),
        "b": straight_lane(line, 200, speed_limit=speed),
    }
    return scenario(lanes, mover(0, speed=speed))


def two_way_street(**rules):
    east, west = straight_lane(-100, 200, speed_limit=8.0, **rules), straight_lane(-100, 200, WIDTH, speed_limit=8.0)
    return {"east": east, "west": replace(west, left=west.right[::-1], right=west.left[::-1])}


def drive(lanes, route, start, seconds, others=None, **pair):
    """The ego's states every 0.3 s. `others` are the states at time 0 of cars that keep their velocity."""
    driver, way = Driver(lanes, route, **pair), [np.array(start, float)]
    for time in np.arange(0, seconds, 0.3):
        seen = {
            name: (x + speed * time * np.cos(heading), y + speed * time * np.sin(heading), speed, heading)
            for name, (x, y, speed, heading) in (others or {}).items()
        }
        way.append(driver.step(time, {"ego": way[-1], **seen}).trajectory[1])
    return np.array(way)
