import numpy as np
import pytest
import torch

from ijp_torch import collate
from ijp_torch.prediction.agentformer.habits import habits
from tests.support.scenes import NOW, WIDTH, busy_merge, mover, road, scenario, scene_of


def measured(world):
    """Before the squashing, by name."""
    scene = scene_of(world)
    return dict(zip(scene.frames[0].agent_ids, 2 * (habits(scene)[0] / 2).atanh(), strict=True))


def test_habits_are_the_headway_the_place_in_the_lane_and_the_acceleration():
    slowing = mover(0, WIDTH - 0.25, 8)
    slowing.states[:, 2] -= 0.5 * (slowing.times - NOW)
    world = scenario(road(2), mover(-40, speed=8), slowing=slowing, leader=mover(20, WIDTH + 0.1, 8))
    found, length = measured(world), world.tracks["leader"].length
    headway, _, place, acceleration, _, beyond_leader, *_ = found["slowing"].tolist()
    assert headway / 1.5 == pytest.approx(np.log((20 - length) / 8), abs=0.01)
    assert place / 5 == pytest.approx(-0.25, abs=0.01) and found["leader"][2] / 5 == pytest.approx(0.1, abs=0.01)
    assert acceleration / 2 == pytest.approx(-0.5, abs=0.03) and beyond_leader == pytest.approx(acceleration)
    assert found["leader"][0] == 0


def test_habits_do_not_depend_on_the_batch_and_need_no_lanes():
    scene = scene_of(scenario(road(1), mover(0, speed=8), leader=mover(20, 0.2, 8)))
    together = habits(collate([scene, scene_of(busy_merge())]))
    torch.testing.assert_close(together[:1, :2], habits(scene))
    assert not together[0, 2:].any()
    off_the_map = scene.replace(lanes=scene.lanes.replace(valid=torch.zeros_like(scene.lanes.valid)))
    assert habits(off_the_map).isfinite().all() and not habits(off_the_map)[..., 2].any()
