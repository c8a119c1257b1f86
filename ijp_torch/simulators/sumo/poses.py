"""SUMO gives the middle of the front bumper and degrees clockwise from north; we use the box centre and radians."""

import math

POSITION, SPEED, ANGLE = 0x42, 0x40, 0x43
"""TraCI's numbers for these variables."""
VEHICLES, PEOPLE = 0xA4, 0xAE
"""And for these kinds of object."""
MOTION = (POSITION, SPEED, ANGLE)

State = tuple[float, float, float, float]


def from_sumo(variables: dict, length: float) -> State:
    """x, y, speed and heading, from a subscription to `MOTION`."""
    (x, y), heading = variables[POSITION], math.remainder(math.radians(90.0 - variables[ANGLE]), math.tau)
    return x - length / 2 * math.cos(heading), y - length / 2 * math.sin(heading), variables[SPEED], heading


def to_sumo(x: float, y: float, heading: float, length: float) -> tuple[float, float, float]:
    """The x, y and angle that `moveToXY` takes."""
    return x + length / 2 * math.cos(heading), y + length / 2 * math.sin(heading), (90 - math.degrees(heading)) % 360
