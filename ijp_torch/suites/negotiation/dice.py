"""Drawing the parts of an episode from its seed. A change to any number here needs a new `VERSION`."""

from collections.abc import Callable, Sequence

import numpy as np

from ijp_torch.core.digests import seed_of
from ijp_torch.suites.interaction.cast import Car, Lapse, Range, Stream, Walker, steady_habits
from ijp_torch.suites.interaction.manners import Manner
from ijp_torch.suites.interaction.roads import Point, Road
from ijp_torch.suites.interaction.tasks import Obstacle
from ijp_torch.suites.negotiation.minds import OUTSIDE, USUAL, Mind, at_rank, draw_mind
from ijp_torch.suites.negotiation.names import NEGOTIATION, Draw
from ijp_torch.suites.negotiation.setup import Loner, Setup

CAR_SIZES, LORRY_SIZES = ((3.8, 5.4), (1.65, 2.05)), ((7.5, 12.0), (2.3, 2.5))
"""Lengths and widths [m]."""
_ACCELERATION, _LORRY_ACCELERATION = (1.2, 2.6), (0.8, 1.4)
_STANDSTILL_GAP, _STANDSTILL_SHARE = (1.2, 1.8), 0.4
"""Whoever follows closely also stops closely: at no more than this share of the gap."""
_HEADWAY = (0.9, 1.7)
"""The time gap that a driver likes, if the traffic leaves that much [s]."""
_PLATOON_GAPS = (0.8, 2.6)
"""In a stream with priority, between its openings [s]."""
_FIRST_OPENING, _PLATOON_TIME = (5.0, 13.0), (6.0, 9.0)
"""When such a stream's first opening arrives, and the time from the end of one to the next [s]."""
_LAPSE_SPEED, _LAPSE_EVERY = (0.75, 0.95), 4.0
"""In a queue, about every so many seconds one driver eases off to this share of the speed."""
_CAST_AHEAD, _CAST_BEHIND = 60.0, 40.0
"""A stream starts this far beyond the ego, and its tail is still this far short of it at the time limit [m]."""


class Dice:
    """Collects a road and its users, and then makes the `Setup`. No draw is ever rejected."""

    road: Road

    def __init__(self, episode: Draw, time_limit: float) -> None:
        self.random = np.random.default_rng(seed_of(NEGOTIATION, episode.task, episode.seed, episode.split))
        self.link, self.time_limit = episode.link, time_limit
        self.ranges = OUTSIDE if episode.is_outside else USUAL
        self.lane_width, self.haste = self.one_of(self.ranges.lane_widths), self.between(*self.ranges.haste)
        self.sublane = round(self.between(*self.ranges.sublane), 2) if episode.in_sumo else None
        self.streams, self.lapses, self.minds = list[Stream](), list[Lapse](), dict[str, Mind]()
        self.walkers, self.loners, self.obstacles = list[Walker](), list[Loner](), list[Obstacle]()
        self.met_first: str | None = None

    def between(self, low: float, high: float) -> float:
        """Any number in a range."""
        return float(self.random.uniform(low, high))

    def one_of(self, options: Sequence[float]) -> float:
        """Any of some numbers."""
        return options[self.random.integers(len(options))]

    def mind(self, name: str) -> Mind:
        """Give someone a mind."""
        self.minds[name] = draw_mind(self.random, self.ranges, self.link)
        return self.minds[name]

    def size(self, of_lorry: bool) -> tuple[float, float]:
        """A vehicle's length and width."""
        lengths, widths = LORRY_SIZES if of_lorry else CAR_SIZES
        return self.between(*lengths), self.between(*widths)

    def queue(self, lanes: list[str], beside: Point, speed: float, gaps: Range, meets_after: float = 0.0) -> None:
        """Add traffic without any opening. Gaps are from bumper to bumper [m]."""
        here = self._stream(lanes, beside, speed, meets_after, lambda _, rank: at_rank(gaps, rank))
        near = [car.name for car in self.streams[-1].cars if abs(car.station - here) < _CAST_BEHIND]
        for time in np.arange(0.0, self.time_limit, _LAPSE_EVERY):
            car, slower = near[self.random.integers(len(near))], speed * self.between(*_LAPSE_SPEED)
            self.lapses.append(Lapse(round(self.between(time, time + _LAPSE_EVERY), 1), car, slower))

    def platoons(self, lanes: list[str], conflict: Point, speed: float, openings: Range, meets_after: float) -> None:
        """Add traffic that has a longer gap, of so many seconds, now and then."""
        due = self.between(*_FIRST_OPENING)

        def gap(short_of_conflict: float, rank: float) -> float:
            nonlocal due
            opening, platoon = self.between(*openings), self.between(*_PLATOON_TIME)
            if short_of_conflict / speed < due:
                return speed * at_rank(_PLATOON_GAPS, rank)
            due = short_of_conflict / speed + opening + platoon
            return speed * opening

        self._stream(lanes, conflict, speed, meets_after, gap)

    def _stream(
        self, lanes: list[str], point: Point, speed: float, meets_after: float, gap_at: Callable[[float, float], float]
    ) -> float:
        """Fill a path with cars, each with habits that keep its gap at `speed`, and return the point's station.

        Args:
            meets_after: About when the ego gets to the point [s].
            gap_at: The gap that opens some way short of the point, ahead of a driver with some rank of headway.
        """
        path, cars = self.road.centre_line(lanes), list[Car]()
        here = float(path.project(np.array(point))[0])
        rear = here + _CAST_AHEAD + self.between(0.0, 10.0)
        while rear > here - speed * self.time_limit - _CAST_BEHIND:
            name = f"{'ab'[len(self.streams)]}{len(cars)}"
            gap = gap_at(here - rear, self.mind(name).habits.headway) if name[1:] != "0" else np.inf
            cars.append(self._car(name, rear - gap if cars else rear, speed, gap))
            rear = cars[-1].station - cars[-1].length
        self.streams.append(Stream(tuple(lanes), path, speed, tuple(cars)))
        self.met_first = self.met_first or next(car.name for car in cars if car.station + speed * meets_after < here)
        return here

    def _car(self, name: str, front: float, speed: float, gap: float) -> Car:
        traits, habits = self.minds.get(name) or self.mind(name)
        is_lorry = self.random.random() < self.ranges.lorries
        length, width = self.size(is_lorry)
        model = "Krauss" if self.random.random() < 0.5 and self.sublane else "IDM"
        standstill = min(self.between(*_STANDSTILL_GAP), _STANDSTILL_SHARE * gap)
        desired, headway = steady_habits(model, speed, gap, standstill, at_rank(_HEADWAY, habits.headway))
        acceleration = at_rank(_LORRY_ACCELERATION if is_lorry else _ACCELERATION, habits.briskness)
        manner = Manner(traits.reaction, helps=False)
        return Car(name, front, length, width, manner, model, desired, headway, standstill, acceleration)

    def setup(self, start: tuple[str, Point, float], edges: Sequence[str], goal: tuple[Sequence[str], Point]) -> Setup:
        """The start is a lane, a point abreast of the ego and its speed; the goal some lanes and a point abreast."""
        (lane, point, speed), (goal_lanes, goal_point) = start, goal
        return Setup(
            road=self.road,
            start_lane=lane,
            start_station=self.road.lanes[lane].centre.project_point(np.array(point))[0],
            start_speed=speed,
            edges=tuple(edges),
            goal_lanes=tuple(goal_lanes),
            goal_station=self.road.lanes[goal_lanes[0]].centre.project_point(np.array(goal_point))[0],
            time_limit=self.time_limit,
            streams=tuple(self.streams),
            lapses=tuple(self.lapses),
            obstacles=tuple(self.obstacles),
            walkers=tuple(self.walkers),
            lane_width=self.lane_width,
            minds=self.minds,
            loners=tuple(self.loners),
            sublane=self.sublane,
            drivers=self._kind_of_drivers(),
        )

    def _kind_of_drivers(self) -> str:
        if self.sublane:
            return "sumo"
        if self.met_first is None:
            return "acting" if any(loner.acts for loner in self.loners) else "harmless"
        traits = self.minds[self.met_first].traits
        return "refusing" if traits.refuses else "early" if traits.notice > 0 else "late"
