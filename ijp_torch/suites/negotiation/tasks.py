"""The tasks in traffic, on the roads of `interaction`. A change to any number here needs a new `VERSION`."""

import numpy as np

from ijp_torch.suites.interaction import roads
from ijp_torch.suites.interaction.cast import Range, Walker
from ijp_torch.suites.interaction.manners import Manner
from ijp_torch.suites.interaction.tasks import Obstacle
from ijp_torch.suites.negotiation import intents
from ijp_torch.suites.negotiation.dice import Dice
from ijp_torch.suites.negotiation.names import Draw
from ijp_torch.suites.negotiation.setup import PAST, Course, Loner, Setup
from ijp_torch.world.polyline import Polyline

_CRAWL_GAPS, _FLOWING_GAPS = (2.4, 6.0), (4.5, 13.0)
"""From bumper to bumper, in a queue that crawls and in traffic that flows [m]."""


def _lane_drop(dice: Dice, room: float, speed: float, gaps: Range) -> Setup:
    dice.road = roads.lane_drop(dice.lane_width)
    dice.queue(dice.road.lanes_along("far_in_1", ["before", "after", "far_out"]), (-room, 0), speed, gaps)
    start = "before_0", (-room, 0), speed + dice.between(0.0, 2.0)
    return dice.setup(start, ["before", "after"], (["after_0"], (8, 0)))


def _lane_drop_crawl(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=30.0)
    return _lane_drop(dice, dice.between(36, 48), dice.haste * dice.between(3.0, 4.2), _CRAWL_GAPS)


def _lane_drop_fast(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=22.0)
    return _lane_drop(dice, dice.between(110, 135), dice.haste * dice.between(9.0, 11.0), _FLOWING_GAPS)


def _exit(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=30.0)
    dice.road = roads.exit_ramp(dice.lane_width)
    room, slow = dice.between(120, 140), dice.haste * dice.between(6.0, 7.5)
    middle = slow + dice.between(0.5, 1.5)
    dice.queue(dice.road.lanes_along("far_in_1", ["before", "after", "far_out"]), (-room, 0), middle, _FLOWING_GAPS)
    dice.queue(dice.road.lanes_along("far_in_0", ["before", "ramp", "far_ramp"]), (-room, 0), slow, _FLOWING_GAPS)
    start = "before_2", (-room, 0), middle + dice.between(0.0, 2.0)
    return dice.setup(start, ["before", "ramp"], (["ramp_0"], (8, -2.5 * dice.lane_width)))


def _eastbound(dice: Dice) -> list[str]:
    dice.road = intents.t_junction(dice)
    return dice.road.lanes_along("far_east_in_0", ["east_in", "east_out", "far_east_out"])


def _side_road(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=28.0)
    dice.queue(_eastbound(dice), (0, 0), dice.haste * dice.between(2.8, 4.0), (3.0, 8.0), meets_after=5.0)
    start = "side_in_0", (0, -dice.between(22, 28)), dice.between(4.0, 6.0)
    return dice.setup(start, ["side_in", "east_out"], (["east_out_0"], (18, 0)))


def _left_turn(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=25.0)
    dice.platoons(_eastbound(dice), (0, 0), dice.haste * dice.between(7.0, 10.0), (4.5, 6.0), meets_after=5.0)
    start = "west_in_0", (dice.between(26, 34), 0), dice.between(5.0, 7.0)
    return dice.setup(start, ["west_in", "side_out"], (["side_out_0"], (0, -17)))


def _roundabout(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=28.0)
    radius = dice.one_of(dice.ranges.ring_radii)
    dice.road = roads.roundabout(dice.lane_width, radius)
    ring = ["west_in", "ring_west", "ring_south", "ring_east", "north_out", "far_north_out"]
    lanes, speed = dice.road.lanes_along("far_west_in_0", ring), dice.haste * dice.between(5.0, 6.2)
    dice.platoons(lanes, (6, 1 - radius), speed, (3.8, 5.0), meets_after=5.0)
    start = "south_in_0", (0, -radius - dice.between(22, 28)), dice.between(5.0, 7.0)
    return dice.setup(start, ["south_in", "ring_south", "east_out"], (["east_out_0"], (radius + 10, 0)))


def _parked_car(episode: Draw) -> Setup:
    dice = Dice(episode, time_limit=30.0)
    dice.road = roads.two_way_street(dice.lane_width)
    lanes, speed = dice.road.lanes_along("far_in_0", ["west", "far_out"]), dice.haste * dice.between(6.0, 8.0)
    dice.platoons(lanes, (-8, 0), speed, (9.0, 11.0), meets_after=5.0)
    y = -dice.lane_width / 2 - dice.between(0.25, 0.75)
    dice.obstacles.append(Obstacle("east_0", 0.0, y, dice.between(4.2, 6.5), dice.between(1.8, 2.1)))
    start = "east_0", (-dice.between(32, 40), 0), dice.between(5.0, 7.0)
    return dice.setup(start, ["east"], (["east_0"], (16, 0)))


def _dead_end(episode: Draw) -> Setup:
    """Road works fill the middle lane from x = 0 on. The lane on one side has traffic; the empty one is closed."""
    dice = Dice(episode, time_limit=28.0)
    dice.road = roads.three_lanes(dice.lane_width)
    open_lane, room, speed = 2 * int(dice.random.integers(2)), dice.between(48, 60), dice.haste * dice.between(4.0, 5.5)
    dice.queue(dice.road.lanes_along(f"far_in_{open_lane}", ["street", "far_out"]), (-room, 0), speed, (3.2, 8.0))
    places = ((1, 2.5), (1, 8.5), (2 - open_lane, 8.5))
    dice.obstacles += [Obstacle(f"street_{lane}", x, (lane - 2.5) * dice.lane_width, 5.0, 2.3) for lane, x in places]
    start = "street_1", (-room, 0), speed + dice.between(0.0, 2.0)
    return dice.setup(start, ["street"], ([f"street_{lane}" for lane in range(3)], (16, 0)))


def _crossing(episode: Draw) -> Setup:
    """People come in bursts, between which the ego's lane is free for some seconds."""
    dice = Dice(episode, time_limit=26.0)
    dice.road = roads.zebra_crossing(dice.lane_width)
    enters, due = dice.between(-1.0, 1.0), dice.between(3.0, 8.0)
    free_from, dice.met_first = enters, "walker2"
    while enters < dice.time_limit:
        speed, from_north = dice.haste * dice.between(1.0, 1.6), bool(dice.random.integers(2))
        per_lane = dice.lane_width / speed
        _add_walker(dice, from_north, enters - per_lane * from_north, speed)
        free_from = max(free_from, enters + per_lane)
        enters += dice.between(0.5, 3.0)
        if enters > due:
            enters = free_from + dice.between(4.0, 5.0)
            due = enters + dice.between(2.0, 5.0)
    start = "east_in_0", (-dice.between(28, 36), 0), dice.between(6.0, 8.0)
    return dice.setup(start, ["east_in", "east_out"], (["east_out_0"], (10, 0)))


def _add_walker(dice: Dice, from_north: bool, arrival: float, speed: float) -> None:
    name = f"walker{len(dice.minds)}"
    mind, x, side = dice.mind(name), dice.between(-1.5, 1.5), 1.0 if from_north else -1.0
    if dice.sublane:
        dice.walkers.append(Walker(name, from_north, arrival, speed, Manner(mind.traits.reaction, helps=False)))
        return
    y = side * (dice.lane_width + speed * (PAST + arrival))
    path = Polyline(np.array([[x, y], [x, y - side]]))
    dice.loners.append(Loner(name, intents.PERSON, Course(path, (0.0,), (speed,))))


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
    "turn_across": intents.turn_across,
    "cut_in": intents.cut_in,
    "kerb": intents.kerb,
}


def draw_setup(episode: Draw) -> Setup:
    """The same for every planner."""
    return _TASKS[episode.task](episode)
