"""Two lanes in three stretches of 60 m. The ego is in the right one, at y = 0."""

import numpy as np
import pytest

from ijp_torch import make_scene
from ijp_torch.world.scene import LaneUse
from tests.support.scenes import NOW, WIDTH, mover, scenario, straight_lane


def scene_on(solid, x=10.0, y=0.0, exit_lane="right", one_way=False):
    """The line is solid in some stretches. Both lanes go on, and then part."""
    lanes = {}
    for part in range(3):
        ends, banned = (60 * part, 60 * part + 60), part in solid
        lanes[f"right{part}"] = straight_lane(
            *ends, successors=(f"right{part + 1}",), left_neighbour=f"left{part}", no_left_change=banned
        )
        lanes[f"left{part}"] = straight_lane(
            *ends,
            WIDTH,
            successors=(f"left{part + 1}",),
            right_neighbour=f"right{part}",
            no_right_change=banned and not one_way,
        )
    lanes |= {"right3": straight_lane(180, 400), "left3": straight_lane(180, 400, WIDTH)}
    route = ["right0", "right1", "right2", f"{exit_lane}3"]
    return make_scene(scenario(lanes, mover(x, y, speed=10)), time=NOW, route=route)


def lanes_offered(scene):
    return int((scene.route.rules.lane_use != LaneUse.ABSENT).sum())


def test_the_lane_beyond_a_solid_line_is_not_offered():
    assert [lanes_offered(scene_on(solid)) for solid in ((), (0,), (1,))] == [2, 1, 2]


def test_a_line_may_be_solid_from_one_side_only():
    assert [lanes_offered(scene_on((0,), y=y, one_way=True)) for y in (0, WIDTH)] == [1, 2]


@pytest.mark.parametrize(("solid", "reach"), [((), 150), ((2,), 90), ((1, 2), 30)])
def test_the_lane_must_be_changed_before_the_solid_line_begins(solid, reach):
    assert scene_on(solid, x=30, exit_lane="left").route.rules.lane_reach[0, 0] == pytest.approx(reach)


def test_a_change_waits_for_the_end_of_the_solid_line():
    x, y, _ = scene_on((0, 1), x=30, exit_lane="left").route.pose[0].T.numpy()
    assert np.abs(y[x < 85]).max() < 0.01 and y[-1] == pytest.approx(WIDTH)


def test_a_route_that_leaves_no_other_way_crosses_the_line():
    route = scene_on((0, 1, 2), x=30, exit_lane="left").route
    assert route.pose[0, route.ego_index, 1] == pytest.approx(WIDTH)
