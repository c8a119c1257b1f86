"""Parked cars are no egos, and those who stand do not flatter the errors of those who move."""

import pytest

from ijp_torch import InputError, evaluate, save_scenario
from tests.support.scenes import mover, road, scenario


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    ego = mover(0, speed=5)
    ego.states[:, 0] += ego.times**2 / 2
    ego.states[:, 2] += ego.times
    parked = {f"parked {number}": mover(10 * number, -6) for number in range(3)}
    save_scenario(scenario(road(1), ego, **parked), path := tmp_path_factory.mktemp("street") / "street.ijp")
    return path


def test_the_open_loop_leaves_parked_egos_out_and_gives_the_errors_of_those_who_move_apart(street):
    usual, with_parked = (evaluate(street, open_loop=True, headroom=False, parked_egos=own) for own in (False, True))
    assert with_parked["windows"] == 4 * usual["windows"] and not usual["parked_egos"]
    errors = usual["prediction"]
    assert errors["fde_constant_velocity_moving"] == pytest.approx(1.0 * 3**2 / 2, abs=0.01)
    assert errors["fde_constant_velocity_standing"] == pytest.approx(0, abs=0.01)
    assert errors["fde_constant_velocity"] == pytest.approx(errors["fde_constant_velocity_moving"] / 4, abs=0.01)


def test_a_recording_of_parked_cars_alone_says_how_to_take_them(tmp_path):
    save_scenario(scenario(road(1), mover(0)), tmp_path / "parked.ijp")
    with pytest.raises(InputError, match="parked_egos"):
        evaluate(tmp_path / "parked.ijp", open_loop=True)
    with pytest.raises(InputError, match="--parked-egos is an option of the open loop"):
        evaluate(tmp_path / "parked.ijp", parked_egos=True)
