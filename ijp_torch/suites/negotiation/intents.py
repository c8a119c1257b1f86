"""The tasks of hidden intent. A change to any number here needs a new `VERSION`.

In each the ego has the right of way, and someone may take it all the same, just when an ego that carried on would be
there. To expect that wrongly costs some time. Not to expect it mostly costs a collision, as it shows too late to stop
from full speed. The cues have the same ranges for those who act and those who do not; the link decides what they tell.
"""

import numpy as np

from ijp_torch.suites.episode import Body
from ijp_torch.suites.interaction import roads
from ijp_torch.suites.interaction.tasks import EGO_SIZE
from ijp_torch.suites.negotiation.dice import Dice
from ijp_torch.suites.negotiation.minds import at_rank, cue
from ijp_torch.suites.negotiation.names import Draw
from ijp_torch.suites.negotiation.setup import PAST, Course, Loner, Setup
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind

PERSON = Body(Kind.PEDESTRIAN, *DEFAULT_SIZE[Kind.PEDESTRIAN])
_EGO_SPEED, _NOMINAL_SPEED = (10.0, 11.0), 11.0
"""At the start, and that by which the others' timing is set [m/s]."""
_HURRY = 1.4
"""A person who crosses ahead of a car is so many times as fast as before."""


def t_junction(dice: Dice) -> roads.Road:
    """One of its shapes."""
    return roads.t_junction(dice.lane_width, dice.one_of(dice.ranges.corner_radii), dice.one_of(dice.ranges.skews))


def _intent(dice: Dice, name: str) -> tuple[bool, float, float]:
    """Whether someone acts, as half do, and two cues that rise with that."""
    dice.mind(name)
    score = float(dice.random.standard_normal())
    return score > 0, cue(dice.random, score, dice.link), cue(dice.random, score, dice.link)


def _ease(share: np.ndarray) -> np.ndarray:
    """From 0 to 1 without a kink."""
    return np.asarray((1 - np.cos(np.pi * np.clip(share, 0.0, 1.0))) / 2)


def turn_across(episode: Draw) -> Setup:
    """An oncoming car turns left across the ego, or goes on. The cues: it slows, and moves to the centre line."""
    dice = Dice(episode, time_limit=18.0)
    dice.road = road = t_junction(dice)
    room = dice.between(55, 70)
    acts, slowing, leaning = _intent(dice, "oncoming")
    fast, slow = dice.haste * dice.between(8.5, 10.5), at_rank((6.5, 3.5), slowing)
    turning, straight = (road.centre_line(road.lanes_along("west_in_0", [edge])) for edge in ("side_out", "west_out"))
    stations = np.arange(0.0, turning.length, 0.5)
    conflict = float(stations[(turning.at(stations)[:, 1] < -dice.lane_width / 2).argmax()])
    crosses_at = (room + turning.at(conflict)[0] - EGO_SIZE[0] / 2) / _NOMINAL_SPEED + dice.between(0.4, 0.9)
    times = (-PAST, crosses_at - 4.5, crosses_at - 1.5, crosses_at + 1.0, crosses_at + 4.0)
    speeds = (fast, fast, slow, slow, fast)
    first = conflict - np.diff((*times[:3], crosses_at)) @ (fast, (fast + slow) / 2, slow)
    stations = np.arange(first, conflict + 60.0, 0.5)
    aside = at_rank((-0.1, 0.6), leaning) * (_ease((stations - conflict + 45) / 20) - _ease((stations - conflict) / 15))
    harmless, acting = (Course(_beside(path, stations, aside), times, speeds) for path in (straight, turning))
    dice.loners.append(Loner("oncoming", Body(Kind.VEHICLE, *dice.size(of_lorry=False)), harmless, acting, acts))
    start = "east_in_0", (-room, 0), dice.between(*_EGO_SPEED)
    return dice.setup(start, ["east_in", "east_out"], (["east_out_0"], (25, 0)))


def _beside(path: Polyline, stations: np.ndarray, offsets: np.ndarray) -> Polyline:
    heading = path.heading(stations)
    return Polyline(path.at(stations) + offsets[:, None] * np.column_stack([-np.sin(heading), np.cos(heading)]))


def cut_in(episode: Draw) -> Setup:
    """A car behind a slow lorry pulls out ahead of the ego, or stays. The cues: it follows closely, and leans out."""
    dice = Dice(episode, time_limit=20.0)
    dice.road, width = roads.three_lanes(dice.lane_width), dice.lane_width
    first_x, slow, pulls_out_at = -80.0, dice.between(3.0, 5.0) / dice.haste, dice.between(3.5, 5.0)
    acts, tailing, leaning = _intent(dice, "neighbour")
    car, lorry = (Body(Kind.VEHICLE, *dice.size(of_lorry)) for of_lorry in (False, True))
    gap = (_NOMINAL_SPEED - slow) * dice.between(1.25, 1.7)
    pulls_out_x = first_x + _NOMINAL_SPEED * pulls_out_at + gap + (EGO_SIZE[0] + car.length) / 2
    x = np.arange(pulls_out_x - slow * (pulls_out_at + PAST), 120.0, 0.5)
    lean = at_rank((-0.2, 0.55), leaning)
    y = -1.5 * width + lean * _ease((x - pulls_out_x) / (3 * slow) + 1.3)
    out = y + (width - lean) * _ease((x - pulls_out_x) / (2.2 * slow + 5.0))
    harmless = Course(Polyline(np.column_stack([x, y])), (0.0,), (slow,))
    acting = Course(Polyline(np.column_stack([x, out])), (pulls_out_at + 2.0, pulls_out_at + 6.0), (slow, 10.0))
    lorry_x = x[0] + (car.length + lorry.length) / 2 + at_rank((11.0, 4.0), tailing)
    lorry_path = Polyline(np.array([[lorry_x, -1.5 * width], [lorry_x + 1, -1.5 * width]]))
    dice.mind("lorry")
    dice.loners += [
        Loner("neighbour", car, harmless, acting, acts),
        Loner("lorry", lorry, Course(lorry_path, (0.0,), (slow,))),
    ]
    start = "street_2", (first_x, 0), dice.between(*_EGO_SPEED)
    return dice.setup(start, ["street"], ([f"street_{lane}" for lane in range(3)], (pulls_out_x + 45, 0)))


def kerb(episode: Draw) -> Setup:
    """A person walks up to the kerb and halts; and then crosses, or stays. The cues: haste, and how near it halts."""
    dice = Dice(episode, time_limit=18.0)
    dice.road = roads.two_way_street(dice.lane_width)
    room = dice.between(55, 70)
    acts, haste, nearness = _intent(dice, "person")
    speed, short_of_kerb = dice.haste * at_rank((0.9, 1.7), haste), at_rank((1.3, 0.3), nearness)
    to_ego = short_of_kerb + dice.lane_width / 2 - EGO_SIZE[1] / 2
    hurry = _HURRY * speed
    sets_off = (room - EGO_SIZE[0] / 2) / _NOMINAL_SPEED - to_ego / hurry - dice.between(0.1, 0.5)
    halts = sets_off - dice.between(1.5, 2.5)
    y = -dice.lane_width - short_of_kerb - speed * (halts - 0.4 + PAST)
    path = Polyline(np.array([[0.0, y], [0.0, y + 1]]))
    harmless = Course(path, (halts - 0.8, halts), (speed, 0.0))
    acting = Course(path, (halts - 0.8, halts, sets_off, sets_off + 0.6), (speed, 0.0, 0.0, hurry))
    dice.loners.append(Loner("person", PERSON, harmless, acting, acts))
    return dice.setup(("east_0", (-room, 0), dice.between(*_EGO_SPEED)), ["east"], (["east_0"], (25, 0)))
