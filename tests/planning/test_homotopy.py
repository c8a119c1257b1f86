import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch.planning.homotopy.mode_vectors import best_of_each_class, mode_interval, mode_of, swept_angle

THRESHOLD = math.pi / 6


@given(total=st.floats(-12, 12), start=st.floats(-4, 4))
def test_swept_angle_around_a_moving_agent_counts_whole_turns(total, start):
    angles = torch.linspace(start, start + total, 40, dtype=torch.float64)
    agent = torch.stack([3 * angles, angles**2], -1)
    ego = agent + 5 * torch.stack([angles.cos(), angles.sin()], -1)
    assert float(swept_angle(ego, agent)) == pytest.approx(total, abs=1e-4)


def test_modes_follow_the_papers_intervals():
    angles = torch.tensor([0.0, 0.5, -0.5, 0.53, -0.53, 3.6, 3.7, -3.6, -3.7, 7.0])
    assert mode_of(angles, THRESHOLD).tolist() == [0, 0, 0, 1, -1, 1, 2, -1, -2, 3]


@given(angle=st.floats(-20, 20))
def test_an_angle_lies_in_the_interval_of_its_mode(angle):
    least, greatest = mode_interval(mode_of(torch.tensor(angle, dtype=torch.float64), THRESHOLD), THRESHOLD)
    assert least - 1e-9 <= angle <= greatest + 1e-9


def test_only_the_cheapest_candidate_of_a_mode_vector_is_kept():
    modes = torch.tensor([[[0, 1], [1, 0], [0, 1], [0, 1], [-1, 0]]])
    assert best_of_each_class(modes, torch.tensor([[3.0, 9.0, 2.0, 2.0, 5.0]])).tolist() == [
        [False, True, True, False, True]
    ]
