"""The planner's measures of overlap, against shapely."""

from typing import NamedTuple

import numpy as np
import pytest
import shapely
import torch
import warp as wp

from ijp_torch.kernels.arrays import Array, Data, Settings, Table, fixed
from ijp_torch.kernels.language import decision_kernel
from ijp_torch.kernels.operators import OPERATORS, Operator
from ijp_torch.planning.bodies import Size, State, body_at, body_of
from ijp_torch.planning.separation import Shape, face_gaps, rear_in_strip
from tests.support.scenes import shape

COUNT, LENGTH, WIDTH, HALF_STRIP = 300, 4.0, 2.0, 1.5


class Counts(NamedTuple):
    case: int
    half_strip: float


counts = Settings(Counts)


class Cases(Table):
    state: Array[State] = fixed("case")
    gap: Array[float] = fixed("case")
    rear: Array[float] = fixed("case")


@decision_kernel("case")
def _measure(k: int) -> None:
    body, box = body_of(Cases.state[k]), Shape(LENGTH / 2.0, WIDTH / 2.0, 0.0)
    rear, _ = rear_in_strip(body.y, body.cos, body.sin, Size(LENGTH, WIDTH), counts.half_strip)
    Cases.gap[k] = wp.max(face_gaps(body_at(0.0, 0.0, 0.0, 0.0), box, body, box))
    Cases.rear[k] = body.x + rear


@pytest.fixture(scope="module")
def measured():
    states = np.random.default_rng(0).uniform(-1, 1, (COUNT, 4)) * [6, 4, 0, np.pi]
    given = Data(Counts(COUNT, HALF_STRIP), {Cases.state: torch.tensor(states)})
    data = Operator("measure", [_measure], counts)(given)
    del OPERATORS["measure"]
    boxes = np.array([shape(state, (LENGTH, WIDTH)) for state in states])
    return states, boxes, data[Cases.gap].numpy(), data[Cases.rear].numpy()


def test_the_signed_distance_is_negative_exactly_where_boxes_overlap_and_never_too_long(measured):
    _, boxes, gap, _ = measured
    distance = shapely.distance(boxes, shape((0, 0, 0, 0), (LENGTH, WIDTH)))
    assert ((gap < 0) == (distance == 0)).all() and 50 < (gap < 0).sum() < COUNT - 50
    apart = distance > 0
    assert (gap[apart] <= distance[apart] + 1e-9).all() and (gap[apart] >= distance[apart] / np.sqrt(2)).all()


def test_a_box_begins_in_a_strip_where_their_intersection_does_or_earlier_at_a_shallow_angle(measured):
    states, boxes, _, rear = measured
    begins = shapely.bounds(shapely.intersection(boxes, shapely.box(-99, -HALF_STRIP, 99, HALF_STRIP)))[:, 0]
    meets, steep = np.isfinite(begins), np.abs(np.sin(2 * states[:, 3])) > 0.5
    assert (meets & steep).sum() > 100 and (rear[meets] <= begins[meets] + 1e-9).all()
    np.testing.assert_allclose(rear[meets & steep], begins[meets & steep], atol=1e-9)
