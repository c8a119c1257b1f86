"""What the kinds of generated scenario are built from: a road, and random drivers on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ijp_torch.traffic.idm import Driver
from ijp_torch.traffic.simulation import Actor
from ijp_torch.world.lanes import Lane
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import Kind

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
        self.spine = Polyline(_POINT_SPACING * np.stack([np.cos(heading), np.sin(heading)], 1).cumsum(0))

    def points(self, stations: np.ndarray | float, offset: np.ndarray | float) -> np.ndarray:
        """Points at distances along the spine and to its left."""
        heading = self.spine.heading(stations, _POINT_SPACING)
        return self.spine.at(stations) + np.asarray(offset)[..., None] * np.stack(
            [-np.sin(heading), np.cos(heading)], -1
        )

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
