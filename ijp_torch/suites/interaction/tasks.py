"""The tasks. They are frozen: a change to any number here needs a new `VERSION`.

Tuples of three give a figure for light, medium and dense traffic. Gaps are from bumper to bumper.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ijp_torch.core.digests import seed_of
from ijp_torch.suites.interaction import roads
from ijp_torch.suites.interaction.cast import Lapse, Range, Stream, Walker, draw_cars, draw_walker
from ijp_torch.suites.interaction.names import DENSITIES, INTERACTION, EpisodeId
from ijp_torch.suites.interaction.roads import LANE_WIDTH, Point, Road

EGO, EGO_SIZE = "ego", (4.6, 1.85)
_CRAWL_GAPS = ((5.0, 10.0), (3.0, 5.5), (2.2, 3.4))
_FLOWING_GAPS = ((10.0, 20.0), (6.0, 11.0), (4.0, 7.0))
"""In a queue that crawls, and in traffic that flows [m]."""
_PLATOON_GAPS = ((1.6, 3.0), (1.0, 2.2), (0.5, 1.6))
"""In a stream with priority, between its openings [s]."""
_FIRST_OPENING, _PLATOON_TIME = (2.0, 9.0), (5.0, 8.0)
"""When such a stream's first opening arrives, and the time from the end of one to the next [s]."""
_LAPSE_SPEED, _LAPSE_EVERY = (0.75, 0.95), 4.0
"""In a queue, about every so many seconds one driver eases off to this share of the speed."""
_CAST_AHEAD, _CAST_BEHIND = 60.0, 40.0
"""A stream starts this far beyond the ego, and its tail is still this far short of it at the time limit [m]."""


class Obstacle(NamedTuple):
    """Something that stands in a lane."""

    lane: str
    x: float
    y: float
    length: float
    width: float


@dataclass(frozen=True, eq=False)
class Setup:
    """One episode before it starts."""

    road: Road
    start_lane: str
    start_station: float
    """Of the ego's centre."""
    start_speed: float
    edges: tuple[str, ...]
    """The ego's route."""
    goal_lanes: tuple[str, ...]
    goal_station: float
    """The goal is reached when the ego's centre is in one of those lanes, and beyond this station."""
    time_limit: float
    streams: tuple[Stream, ...] = ()
    lapses: tuple[Lapse, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    walkers: tuple[Walker, ...] = ()

    @property
    def route(self) -> list[str]:
        """The lanes that the ego is to pass, in order."""
        return self.road.network.route(self.edges, self.start_lane)

    @property
    def start(self) -> np.ndarray:
        """The ego's first state."""
        centre, station = self.road.lanes[self.start_lane].centre, np.array(self.start_station)
        return np.array([*centre.at(station), self.start_speed, centre.heading(station)])


class _Dice:
    """Draws the parts of one episode."""

    def __init__(self, episode: EpisodeId, road: Road, time_limit: float) -> None:
        self.random = np.random.default_rng(seed_of(INTERACTION, *episode))
        self.level, self.drivers = DENSITIES.index(episode.density), episode.drivers
        self.road, self.time_limit = road, time_limit
        self.streams, self.lapses = list[Stream](), list[Lapse]()

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def queue(self, lanes: list[str], beside: Point, speed: float, gaps: Sequence[Range]) -> None:
        """Add traffic without any opening."""
        here = self._stream(lanes, beside, speed, lambda _: self.between(*gaps[self.level]))
        near = [car.name for car in self.streams[-1].cars if abs(car.station - here) < _CAST_BEHIND]
        for time in np.arange(0.0, self.time_limit, _LAPSE_EVERY):
            car, slower = near[self.random.integers(len(near))], speed * self.between(*_LAPSE_SPEED)
            self.lapses.append(Lapse(round(self.between(time, time + _LAPSE_EVERY), 1), car, slower))

    def platoons(self, lanes: list[str], conflict: Point, speed: float, openings: Sequence[float]) -> None:
        """Add traffic that has a longer gap, of so many seconds, now and then."""
        due = self.between(*_FIRST_OPENING)

        def gap(short_of_conflict: float) -> float:
            nonlocal due
            if short_of_conflict / speed < due:
                return speed * self.between(*_PLATOON_GAPS[self.level])
            opening = openings[self.level] * self.between(0.95, 1.1)
            due = short_of_conflict / speed + opening + self.between(*_PLATOON_TIME)
            return speed * opening

        self._stream(lanes, conflict, speed, gap)

    def _stream(self, lanes: list[str], point: Point, speed: float, gap: Callable[[float], float]) -> float:
        path = self.road.centre_line(lanes)
        here = float(path.project(np.array(point))[0])
        stations = here - speed * self.time_limit - _CAST_BEHIND, here + _CAST_AHEAD + self.between(0.0, 10.0)
        prefix = "ab"[len(self.streams)]
        cars = draw_cars(self.random, self.drivers, prefix, speed, stations, lambda rear: gap(here - rear))
        self.streams.append(Stream(tuple(lanes), path, speed, cars))
        return here

    def setup(
        self,
        start: tuple[str, Point, float],
        edges: Sequence[str],
        goal: tuple[Sequence[str], Point],
        obstacles: Sequence[Obstacle] = (),
        walkers: Sequence[Walker] = (),
    ) -> Setup:
        """The start is a lane, a point abreast of the ego and its speed; the goal some lanes and a point abreast."""
        (lane, point, speed), (goal_lanes, goal_point) = start, goal
        station, goal_station = (
            float(self.road.lanes[name].centre.project(np.array(place))[0])
            for name, place in ((lane, point), (goal_lanes[0], goal_point))
        )
        ego = lane, station, speed, tuple(edges), tuple(goal_lanes), goal_station, self.time_limit
        return Setup(self.road, *ego, tuple(self.streams), tuple(self.lapses), tuple(obstacles), tuple(walkers))


def _lane_drop(dice: _Dice, room: float, speed: float, gaps: Sequence[Range]) -> Setup:
    dice.queue(dice.road.lanes_along("far_in_1", ["before", "after", "far_out"]), (-room, 0), speed, gaps)
    start = "before_0", (-room, 0), speed + dice.between(0.0, 2.0)
    return dice.setup(start, ["before", "after"], (["after_0"], (8, 0)))


def _lane_drop_crawl(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.lane_drop(), time_limit=20.0)
    return _lane_drop(dice, dice.between(32, 40), dice.between(3.2, 4.5), _CRAWL_GAPS)


def _lane_drop_fast(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.lane_drop(), time_limit=20.0)
    return _lane_drop(dice, dice.between(100, 120), dice.between(10.5, 13.0), _FLOWING_GAPS)


def _exit(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.exit_ramp(), time_limit=25.0)
    room, slow = dice.between(100, 115), dice.between(6.5, 8.0)
    middle = slow + dice.between(0.5, 1.5)
    dice.queue(dice.road.lanes_along("far_in_1", ["before", "after", "far_out"]), (-room, 0), middle, _FLOWING_GAPS)
    dice.queue(dice.road.lanes_along("far_in_0", ["before", "ramp", "far_ramp"]), (-room, 0), slow, _FLOWING_GAPS)
    start = "before_2", (-room, 0), middle + dice.between(0.0, 2.0)
    return dice.setup(start, ["before", "ramp"], (["ramp_0"], (8, -9)))


def _eastbound(road: Road) -> list[str]:
    return road.lanes_along("far_east_in_0", ["east_in", "east_out", "far_east_out"])


def _side_road(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.t_junction(), time_limit=20.0)
    dice.queue(_eastbound(dice.road), (0, 0), dice.between(3.0, 4.2), _CRAWL_GAPS)
    start = "side_in_0", (0, -dice.between(20, 26)), dice.between(4.0, 6.0)
    return dice.setup(start, ["side_in", "east_out"], (["east_out_0"], (16, 0)))


def _left_turn(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.t_junction(), time_limit=20.0)
    dice.platoons(_eastbound(dice.road), (0, 0), dice.between(8.0, 11.0), openings=(5.5, 4.5, 3.8))
    start = "west_in_0", (dice.between(24, 32), 0), dice.between(5.0, 7.0)
    return dice.setup(start, ["west_in", "side_out"], (["side_out_0"], (0, -14)))


def _roundabout(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.roundabout(), time_limit=20.0)
    ring = ["west_in", "ring_west", "ring_south", "ring_east", "north_out", "far_north_out"]
    lanes = dice.road.lanes_along("far_west_in_0", ring)
    dice.platoons(lanes, (6, -15), dice.between(5.5, 7.0), openings=(4.5, 3.6, 3.0))
    start = "south_in_0", (0, -dice.between(38, 44)), dice.between(5.0, 7.0)
    return dice.setup(start, ["south_in", "ring_south", "east_out"], (["east_out_0"], (26, 0)))


def _parked_car(episode: EpisodeId) -> Setup:
    dice = _Dice(episode, roads.two_way_street(), time_limit=26.0)
    lanes = dice.road.lanes_along("far_in_0", ["west", "far_out"])
    dice.platoons(lanes, (-8, 0), dice.between(6.0, 8.5), openings=(10.0, 8.5, 7.5))
    parked = Obstacle("east_0", 0.0, -dice.between(2.0, 2.5), dice.between(4.3, 5.2), dice.between(1.8, 2.0))
    start = "east_0", (-dice.between(32, 40), 0), dice.between(5.0, 7.0)
    return dice.setup(start, ["east"], (["east_0"], (16, 0)), [parked])


def _dead_end(episode: EpisodeId) -> Setup:
    """Road works fill the middle lane from x = 0 on. The lane on one side has traffic; the empty one is closed."""
    dice = _Dice(episode, roads.three_lanes(), time_limit=24.0)
    open_lane, room, speed = 2 * int(dice.random.integers(2)), dice.between(42, 50), dice.between(4.0, 6.0)
    gaps = ((7.0, 13.0), (5.0, 9.0), (3.6, 6.5))
    dice.queue(dice.road.lanes_along(f"far_in_{open_lane}", ["street", "far_out"]), (-room, 0), speed, gaps)
    places = ((1, 2.5), (1, 8.5), (2 - open_lane, 8.5))
    works = [Obstacle(f"street_{lane}", x, (lane - 2.5) * LANE_WIDTH, 5.0, 2.3) for lane, x in places]
    start = "street_1", (-room, 0), speed + dice.between(0.0, 2.0)
    return dice.setup(start, ["street"], ([f"street_{lane}" for lane in range(3)], (16, 0)), works)


def _crossing(episode: EpisodeId) -> Setup:
    """People come in bursts, between which the ego's lane is free for some seconds."""
    dice = _Dice(episode, roads.zebra_crossing(), time_limit=24.0)
    spacing, opening = ((1.5, 3.5), (0.8, 2.2), (0.4, 1.4))[dice.level], (5.0, 4.3, 3.8)[dice.level]
    walkers, enters, due = list[Walker](), dice.between(-1.0, 1.0), dice.between(3.0, 6.0)
    free_from = enters
    while enters < dice.time_limit:
        walker = draw_walker(dice.random, dice.drivers, f"walker{len(walkers)}", enters)
        per_lane = LANE_WIDTH / walker.speed
        walkers.append(walker._replace(arrival=enters - per_lane * walker.from_north))
        free_from = max(free_from, enters + per_lane)
        enters += dice.between(*spacing)
        if enters > due:
            enters = free_from + opening
            due = enters + dice.between(2.0, 5.0)
    start = "east_in_0", (-dice.between(28, 36), 0), dice.between(6.0, 8.0)
    return dice.setup(start, ["east_in", "east_out"], (["east_out_0"], (10, 0)), walkers=walkers)


_TASKS = {
    "lane_drop_crawl": _lane_drop_crawl,
    "lane_drop_fast": _lane_drop_fast,
    "exit": _exit,
    "side_road": _side_road,
    "left_turn": _left_turn,
    "roundabout": _roundabout,
    "parked_car": _parked_car,
    "dead_end": _dead_end,
    "crossing": _crossing,
}


def draw_setup(episode: EpisodeId) -> Setup:
    """The same for every planner. No draw is ever rejected."""
    return _TASKS[episode.task](episode)
