import numpy as np
import pytest
import shapely
import torch
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import Kind
from ijp_torch.world import dynamics
from ijp_torch.world.geometry import box_gap, wrap_angle
from ijp_torch.world.polyline import Polyline
from tests.support.scenes import shape

poses = st.tuples(st.floats(-6, 6), st.floats(-6, 6), st.just(0.0), st.floats(-4, 4))
sizes = st.tuples(st.floats(0.5, 10), st.floats(0.5, 3))


@given(poses, sizes, poses, sizes)
def test_box_gap_is_negative_exactly_where_shapely_sees_overlap(a, a_size, b, b_size):
    gap = float(box_gap(*(torch.tensor(part, dtype=torch.float64) for part in (a, a_size, b, b_size))))
    first, second = shape(a, a_size), shape(b, b_size)
    assert gap <= first.distance(second) + 1e-9
    assert abs(gap) < 1e-9 or (gap < 0) == first.intersects(second)


@given(st.floats(-50, 50))
def test_wrapping_keeps_the_direction(angle):
    wrapped = float(wrap_angle(torch.tensor(angle, dtype=torch.float64)))
    assert -np.pi <= wrapped < np.pi + 1e-12 and np.exp(1j * wrapped) == pytest.approx(np.exp(1j * angle))


@given(st.floats(5, 25), st.floats(-3, 3))
def test_projection_agrees_with_shapely(x, y):
    points = np.column_stack([np.linspace(0, 30, 61), 0.2 * np.sin(np.linspace(0, 3, 61))])
    station, offset = Polyline(np.repeat(points, 2, 0)).project(np.array([x, y]))
    line, point = shapely.LineString(points), shapely.Point(x, y)
    assert (station, abs(offset)) == pytest.approx((line.project(point), line.distance(point)), abs=0.01)


def paper_step(state, inputs, walks):
    a, b = state[2:]
    velocity = (a, b) if walks else (a * b.cos(), a * b.sin())
    return state + 0.15 * torch.stack([*velocity, *inputs])


@pytest.mark.parametrize("walks", [False, True])
def test_roll_out_and_its_linearisation_follow_the_papers_step(walks):
    torch.manual_seed(0)
    state, inputs, mask = torch.randn(4).double(), torch.randn(6, 2).double(), torch.tensor(walks)
    states = dynamics.roll_out(state, inputs, 0.15, mask)
    torch.testing.assert_close(dynamics.inputs_between(state, states, 0.15), inputs)
    for step, found in zip(inputs, states, strict=True):
        expected = torch.autograd.functional.jacobian(lambda x, u: paper_step(x, u, walks), (state, step))
        torch.testing.assert_close(dynamics.linearise(state, 0.15, mask), expected)
        state = paper_step(state, step, walks)
        torch.testing.assert_close(found, state)


def test_a_driven_car_stops_without_reversing_or_spinning_and_can_set_off_again():
    acceleration = torch.tensor([-5.0] * 10 + [2.0] * 2)
    states = dynamics.drive(
        torch.tensor([0.0, 0, 2, 0]), acceleration, torch.ones(12), 0.15, torch.tensor(Kind.VEHICLE)
    )
    assert states[:, 2].min() > -1e-6 and float(states[-1, 2]) == pytest.approx(0.6, abs=1e-5)
    torch.testing.assert_close(states[3], states[9])
