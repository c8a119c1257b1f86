import sys

import pytest
import torch

from ijp_torch import InputError, KinematicPredictor
from tests.support.optional import require
from tests.support.scenes import busy_merge, clearance, mover, planner, road, scenario, scene_of

FREE_TO_ASK = {
    "interaction": {"asking_price": 0.0, "sight_margin": 0.47},
    "asking": {"delay_share": 0.0, "road_share": 0.0, "place_price": 1e-3},
}
"""So the ego merges at once. Theseus does not converge on a class that brakes and waits."""


@pytest.mark.parametrize(
    "world", [busy_merge(), scenario(road(1), mover(0, speed=10), stalled=mover(21))], ids=["merge", "stop"]
)
@pytest.mark.parametrize("formulation", ["interactive", "guided"])
def test_theseus_finds_the_plan_of_the_sqp_and_a_like_gradient(world, formulation):
    require("theseus")
    scene, results = scene_of(world), []
    for optimiser in ("sqp", "theseus"):
        prediction = KinematicPredictor()(scene)
        prediction.states.requires_grad_()
        module = planner(optimiser=optimiser, formulation=formulation, **FREE_TO_ASK)
        plan = module(scene, prediction)
        plan.ego[..., 0].sum().backward()
        results.append((plan, prediction.states.grad[..., 0].sum((1, 3)).flatten()))
    (expected, exact), (plan, gradient) = results
    assert plan.ok.all() and clearance(scene, plan.states[0], scene.frames[0].agent_ids[1]) > 0.1
    torch.testing.assert_close(plan.ego[..., :2], expected.ego[..., :2], atol=0.3, rtol=0)
    assert torch.cosine_similarity(gradient, exact, 0) > 0.9
    if formulation == "guided":  # a Gauss-Newton step misjudges the kinks of the other's cheap rows
        assert 0.5 < gradient.norm() / exact.norm() < 2


def test_without_theseus_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "theseus", None)
    for module in ("planning.mpc.theseus", "qp.least_squares"):
        monkeypatch.delitem(sys.modules, f"ijp_torch.{module}", raising=False)
    with pytest.raises(InputError, match="make theseus"):
        planner(optimiser="theseus")
