from dataclasses import replace

import numpy as np
import pytest

from ijp_torch import Kind
from ijp_torch.traffic.actors import Actor, GiveWay, LaneChange, Signal
from ijp_torch.traffic.idm import Driver
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.lanes import TrafficLight
from ijp_torch.world.polyline import Polyline
from tests.support.scenes import straight_lane

PATH = Polyline(np.array([[0.0, 0.0], [2000.0, 0.0]]))


def car(station, speed, path=PATH, **fields):
    return Actor(Kind.VEHICLE, 4.0, 1.8, path, station, speed, fields.pop("driver", Driver(speed)), **fields)


def run(actors, seconds):
    traffic, frames = Traffic(actors), []
    for _ in range(10 * seconds):
        traffic.step(0.1)
        frames.append(traffic.states())
    return np.array(frames)


def test_a_follower_settles_at_the_models_equilibrium_gap():
    end = run([car(0, 15), car(60, 10)], 90)[-1]
    assert end[1, 0] - end[0, 0] - 4 == pytest.approx((2 + 10 * 1.3) / np.sqrt(1 - (10 / 15) ** 4), abs=0.05)


def test_a_driver_waits_at_a_red_light_and_goes_on_green():
    lane = straight_lane(0, 60, lights=(TrafficLight((("red", 15.0), ("green", 15.0))),))
    x = run([car(0, 10, signals=(Signal(60.0, lane, "straight"),))], 22)[:, 0, 0]
    assert 54 < x[149] < 58 and x[-1] > 70


def test_only_a_courteous_driver_opens_a_gap_for_one_who_signals():
    waiting = car(14, 10, lane_change=LaneChange(-3.6, 0.0, imposed_braking=0.1))
    slowest = [
        run([car(0, 10, driver=replace(Driver(10), courteous=flag)), waiting], 4)[:, 0, 2].min()
        for flag in (True, False)
    ]
    assert slowest[0] < 9 and slowest[1] == pytest.approx(10)


def test_a_driver_gives_way_to_crossing_traffic():
    crossing = Polyline(np.array([[50.0, -50.0], [50.0, 500.0]]))
    states = run([car(0, 10, give_way=GiveWay(44.0, crossing, 50.0, 3.0)), car(0, 10, crossing)], 14)
    assert (states[:, 1, 1] > 0).argmax() + 10 < (states[:, 0, 0] > 50).argmax() and states[
        :, 1, 2
    ].min() == pytest.approx(10)
