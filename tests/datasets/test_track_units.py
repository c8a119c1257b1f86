import re

import numpy as np
import pytest

from ijp_torch import InputError, read_scenario
from tests.support.interaction_files import cars, rows, write_site

TRAFFIC = [*cars(), *rows(3, "car", (62, -30), (1, 3)), *rows(4, "car", (70, -9), (-4, 2))]


def read(folder, lines=TRAFFIC, speed=1.0, heading=float, size=1.0, noise=0.0):
    random, changed = np.random.default_rng(0), []
    for line in lines:
        *start, x, y, vx, vy, psi, length, width = line.split(",")
        position = np.array([x, y], float) + random.normal(0, noise, 2)
        velocity = np.dot(speed, np.array([vx, vy], float))
        numbers = (*position, *velocity, heading(float(psi)), size * float(length), size * float(width))
        changed.append(",".join([*start, *map(str, numbers)]))
    return read_scenario(write_site(folder, changed))


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize(
    ("units", "note"),
    [
        ({"speed": 3.6}, "km/h"),
        ({"speed": 2.23694}, "mph"),
        ({"heading": np.degrees}, "in degrees,"),
        ({"heading": lambda psi: np.degrees(psi) % 360, "speed": 3.6}, "km/h.*in degrees,"),
        ({"heading": lambda psi: (90 - np.degrees(psi)) % 360}, "degrees clockwise from north"),
        ({"heading": np.negative}, "radians clockwise from east"),
        ({"heading": lambda psi: 0}, "headings are all 0"),
        ({"heading": lambda psi: psi + 6 * np.pi}, "^$"),
    ],
)
def test_other_units_give_the_same_motion(tmp_path, units, note, noise):
    expected, converted = read(tmp_path), read(tmp_path, noise=noise, **units)
    assert re.search(note, " ".join(converted.notes))
    for name, track in expected.tracks.items():
        speed, turn = (converted.tracks[name].states - track.states)[:, 2:].T
        assert np.abs(speed).max() < 1e-3 and np.cos(turn).min() > 0.99999


def test_degrees_are_found_where_all_drive_along_x_or_nobody_drives(tmp_path):
    parked = [line.replace(",0.000,4.25", ",1.571,4.25") for line in rows(9, "car", (62, -9), (0, 0))]
    for others in (rows(1, "car", (3, 1.75), (5.5, 0)), []):
        scenario = read(tmp_path, [*others, *parked], heading=np.degrees)
        assert scenario.tracks["9"].states[:, 3] == pytest.approx(1.571)


def test_velocities_that_are_all_zero_come_from_the_positions(tmp_path):
    assert read(tmp_path, speed=0).tracks["1"].states[10:, 2] == pytest.approx(5.5)


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        ({"speed": 0.3048}, "0.305 times the speed"),
        ({"speed": 3.2808}, "3.28 times the speed"),
        ({"speed": np.array([[0, 1], [1, 0]])}, "do not point the way"),
        ({"heading": lambda psi: psi + 1}, "psi_rad is usually 1.0 rad off"),
        ({"size": 100}, "must be in metres"),
    ],
)
def test_what_no_unit_explains_is_refused(tmp_path, units, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, **units)


def test_noisy_radians_on_a_straight_road_are_not_taken_for_degrees(tmp_path):
    noise, straight = np.random.default_rng(0), rows(1, "car", (3, 1.75), (5.5, 0))
    assert not read(tmp_path, straight, heading=lambda psi: psi + noise.normal(0, 0.1)).notes
    assert "in degrees" in read(tmp_path, straight, heading=lambda psi: psi + noise.normal(0, 2)).notes[0]
