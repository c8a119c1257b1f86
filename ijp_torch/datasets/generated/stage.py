"""What the kinds of generated scenario are built from: a road, and random drivers on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ijp_torch.traffic.actors import Actor
from ijp_torch.traffic.idm import Driver
from ijp_torch.world.lanes import Lane
from ijp_torch.world.polyline import Polyline, wrap
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind

_ROAD_LENGTH = 500.0
_POINT_SPACING = 5.0


class Setup(NamedTuple):
    """A map and the actors on it. The first actor is the ego."""

    lanes: dict[str, Lane]
    actors: list[Actor]


class Road:
    """A gently curved road of random lane width. Lane 0 lies on its spine, and lane 1 to the left of that."""

    def __init__(self, random: np.random.Generator, speed_limit: float) -> None:
        self.speed_limit, self.lane_width = speed_limit, random.uniform(3.3, 3.9)
        stations = np.arange(0.0, _ROAD_LENGTH, _POINT_SPACING)
        bend = random.uniform(0.0, 0.25) * np.sin(stations / random.uniform(70.0, 150.0) + random.uniform(0, 2 * np.pi))
        heading = random.uniform(-np.pi, np.pi) + bend
        self.spine = Polyline(_POINT_SPACING * direction(heading).cumsum(0))

    def points(self, stations: np.ndarray | float, offset: np.ndarray | float) -> np.ndarray:
        """Points at distances along the spine and to its left."""
        heading = self.spine.heading(stations, _POINT_SPACING)
        return self.spine.at(stations) + np.asarray(offset)[..., None] * direction(heading + np.pi / 2)

    def path(self, lane: int) -> Polyline:
        """The centre line of a lane, over the whole road."""
        return Polyline(self.points(self.spine.stations, lane * self.lane_width))

    def lanes(self, *sections: tuple[float, range]) -> dict[str, Lane]:
        """Sections that follow each other, each given by where it ends and which lanes it has."""
        lanes, start = {}, 0.0
        for number, (end, indices) in enumerate(sections):
            end = min(end, self.spine.length)
            stations = np.linspace(start, end, int((end - start) / _POINT_SPACING) + 2)
            following = sections[number + 1][1] if number + 1 < len(sections) else range(0)
            for index in indices:
                lanes[f"{number}/{index}"] = Lane(
                    left=self.points(stations, (index + 0.5) * self.lane_width),
                    right=self.points(stations, (index - 0.5) * self.lane_width),
                    successors=(f"{number + 1}/{index}",) if index in following else (),
                    left_neighbour=f"{number}/{index + 1}" if index + 1 in indices else None,
                    right_neighbour=f"{number}/{index - 1}" if index - 1 in indices else None,
                    speed_limit=self.speed_limit,
                )
            start = end
        return lanes


def car(random: np.random.Generator, path: Polyline, station: float, speed: float) -> Actor:
    """A car of random size with a random driver, who wants about the given speed. One in four never yields."""
    courteous = bool(random.random() > 0.25)
    driver = Driver(
        desired_speed=speed * random.uniform(0.92, 1.08),
        headway=random.uniform(0.9, 1.6),
        standstill_gap=random.uniform(1.5, 2.5),
        acceleration=random.uniform(1.0, 2.0),
        braking=random.uniform(1.5, 2.5),
        anticipation=random.uniform(1.0, 1.5) if courteous else random.uniform(0.5, 1.0),
        courteous=courteous,
    )
    size = random.uniform(4.2, 5.1), random.uniform(1.75, 2.0)
    return Actor(Kind.VEHICLE, *size, path, station, speed * random.uniform(0.85, 0.95), driver)


def platoon(
    random: np.random.Generator, path: Polyline, start: float, count: int, speed: float, gaps: tuple[float, float]
) -> list[Actor]:
    """Cars from `start` forwards, at random time gaps between the given two [s]."""
    stations = start + np.concatenate([[0.0], (7.0 + speed * random.uniform(*gaps, count - 1)).cumsum()])
    return [car(random, path, float(station), speed) for station in stations]


def parked(random: np.random.Generator, path: Polyline, station: float) -> Actor:
    """A car that never moves."""
    return replace(car(random, path, station, 0.0), kind=Kind.STATIC)


def pedestrian(random: np.random.Generator, ends: np.ndarray, sets_off: float) -> Actor:
    """Someone who waits a little before the first of two points, and then walks through both whatever comes."""
    walker, waits_at = Driver(desired_speed=random.uniform(1.0, 1.7)), -random.uniform(0.8, 2.0)
    return Actor(
        Kind.PEDESTRIAN, *DEFAULT_SIZE[Kind.PEDESTRIAN], Polyline(ends), waits_at, 0.0, walker, sets_off=sets_off
    )


def lane_along(centre: np.ndarray, width: float, speed_limit: float, *successors: str) -> Lane:
    """A lane of constant width around three or more points."""
    tangent = np.gradient(centre, axis=0, edge_order=2)
    half = width / 2 * tangent[:, ::-1] * (-1, 1) / np.hypot(*tangent.T)[:, None]
    return Lane(centre + half, centre - half, successors, speed_limit=speed_limit)


def giving_way(lane: Lane, station: float) -> Lane:
    """The lane with a give-way line at an arc length."""
    return replace(lane, give_way=True, stop_point=lane.centre.at(station))


def bend(start: np.ndarray, start_heading: float, end: np.ndarray, end_heading: float) -> np.ndarray:
    """Points of a cubic Bezier curve between two poses; close to a circular arc where one fits."""
    turn = abs(float(wrap(end_heading - start_heading)))
    reach = np.hypot(*(end - start)) / (3 * np.cos(turn / 4) ** 2)
    second, third = start + reach * direction(start_heading), end - reach * direction(end_heading)
    t = np.linspace(0.0, 1.0, 25)[:, None]
    return (1 - t) ** 3 * start + 3 * (1 - t) ** 2 * t * second + 3 * (1 - t) * t**2 * third + t**3 * end


def direction(heading: np.ndarray | float) -> np.ndarray:
    """Unit vectors."""
    return np.stack([np.cos(heading), np.sin(heading)], -1)


def path_through(lanes: dict[str, Lane], *names: str) -> Polyline:
    """The centre line of some lanes that follow each other."""
    points = [lanes[name].centre.points[:-1] for name in names]
    return Polyline(np.concatenate([*points, lanes[names[-1]].centre.points[-1:]]))
