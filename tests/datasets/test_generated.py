import itertools

import numpy as np
import pytest
import shapely

from ijp_torch import InputError, Kind, generate_scenario
from ijp_torch.datasets.generated.suite import KINDS
from tests.support.scenes import shape


@pytest.mark.parametrize("kind", KINDS)
def test_nobody_collides_and_the_ego_gets_somewhere_on_the_road(kind):
    scenario = generate_scenario(kind, 1)
    states, _ = scenario.table.sample(np.arange(0, 16, 0.2))
    shapes = [[shape(state, size) for state in own] for own, size in zip(states, scenario.table.sizes, strict=True)]
    assert not any(shapely.intersects(a, b).any() for a, b in itertools.combinations(shapes, 2))
    surface = shapely.union_all([shapely.Polygon(lane.outline).buffer(0.3) for lane in scenario.lanes.values()])
    assert shapely.contains(surface, shapes[0]).all()
    assert states[0, :, 2].mean() * 16 > 25


def test_a_seed_always_gives_one_scenario_and_the_splits_share_none():
    def ego(seed, split):
        return generate_scenario("merge", seed, split).tracks["ego"].states

    assert np.array_equal(ego(4, "train"), ego(4, "train"))
    assert not np.allclose(ego(4, "train"), ego(5, "train")) and not np.allclose(ego(4, "train"), ego(4, "test"))


def test_the_ego_of_a_crosswalk_slows_for_pedestrians():
    tracks = generate_scenario("crosswalk").tracks
    assert any(track.kind == Kind.PEDESTRIAN for track in tracks.values())
    assert tracks["ego"].states[:, 2].min() < 0.7 * tracks["ego"].states[0, 2]


def test_an_unknown_kind_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="'ramp'; there are: merge, blocked-lane"):
        generate_scenario("ramp")
