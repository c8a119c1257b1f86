"""The ego enters a roundabout, where traffic on the ring has priority."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import Setup, bend, car, direction, giving_way, lane_along, path_through
from ijp_torch.traffic.actors import GiveWay
from ijp_torch.world.lanes import Lane

_ARM, _ARMS, _WIDTH = 150.0, 4, 4.2
_LINE = 7.0
"""Cars give way this far into an entry [m]."""
_MOUTH = 0.55
"""Angle between an arm and the points where its entry and exit meet the ring [rad]."""


def roundabout(random: np.random.Generator) -> Setup:
    """One lane and four arms. Cars from the two arms upstream pass the ego's entry, and one waits at the next."""
    speed, radius = random.uniform(8.0, 11.0), random.uniform(15.0, 21.0)
    angles = random.uniform(-np.pi, np.pi) + 2 * np.pi / _ARMS * np.arange(_ARMS)
    lanes: dict[str, Lane] = {}
    for arm, angle in enumerate(angles):
        axis = np.linspace(radius + 11.0, radius + 11.0 + _ARM, 9)[:, None] * direction(angle)
        side, following = (_WIDTH / 2 + 0.5) * direction(angle + np.pi / 2), (arm + 1) % _ARMS
        joins, leaves = angle + _MOUTH, angle - _MOUTH
        shapes = {
            "in": ((axis + side)[::-1], f"enter{arm}"),
            "enter": (bend(axis[0] + side, angle + np.pi, radius * direction(joins), joins + np.pi / 2), f"ring{arm}"),
            "ring": (
                radius * direction(np.linspace(joins, leaves + 2 * np.pi / _ARMS, 9)),
                f"pass{following}",
                f"leave{following}",
            ),
            "pass": (radius * direction(np.linspace(leaves, joins, 17)), f"ring{arm}"),
            "leave": (bend(radius * direction(leaves), leaves + np.pi / 2, axis[0] - side, angle), f"out{arm}"),
            "out": (axis - side,),
        }
        lanes |= {f"{name}{arm}": lane_along(shape[0], _WIDTH, speed, *shape[1:]) for name, shape in shapes.items()}
        lanes[f"enter{arm}"] = giving_way(lanes[f"enter{arm}"], _LINE)

    actors = []
    trips = [(0, int(random.integers(1, 4)), 3.5), (3, 2, 1.5), (3, 3, 4.0), (2, 3, 1.5), (2, 3, 4.5), (1, 2, 6.0)]
    for arm, exits, seconds in trips:
        names = [f"in{arm}", f"enter{arm}", f"ring{arm}"]
        names += [f"{part}{(arm + k) % _ARMS}" for k in range(1, exits) for part in ("pass", "ring")]
        path = path_through(lanes, *names, f"leave{(arm + exits) % _ARMS}", f"out{(arm + exits) % _ARMS}")
        before = (arm - 1) % _ARMS
        ring = path_through(lanes, f"pass{before}", f"ring{before}", f"pass{arm}")
        rule = GiveWay(_ARM + _LINE, ring, ring.length - 3.0, random.uniform(2.0, 3.0))
        actors.append(
            replace(car(random, path, _ARM - speed * (seconds + random.uniform(-0.5, 0.5)), speed), give_way=rule)
        )
    return Setup(lanes, actors)
