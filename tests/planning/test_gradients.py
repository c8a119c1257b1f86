import pytest
import torch

from ijp_torch import AgentFormer, JointPlanner, KinematicPredictor
from tests.support.interactions import lane_drop
from tests.support.scenes import busy_merge, planner, scene_of


def prediction_gradient(**changes):
    scene = scene_of(busy_merge())
    prediction = KinematicPredictor()(scene)
    prediction.states.requires_grad_()
    plan = planner(**changes)(scene, prediction)
    plan.ego[..., :2].sum().backward()
    return plan.ego.detach(), prediction.states.grad[..., :2].sum(3).flatten()


@pytest.mark.parametrize(
    ("changes", "agreement"),
    [
        ({"differentiate": "last", "rounds": 6}, 0.95),  # the last round tells the gradient only once they converge
        ({"solver": {"smoothing": 1e-3}}, 0.95),
        ({"solver": {"backend": "torch"}}, 0.99999),
        ({"solver": {"backend": "qpth"}}, 0.999),
    ],
)
def test_other_ways_to_differentiate_give_the_same_plan_and_a_like_gradient(changes, agreement):
    ego, exact = prediction_gradient(rounds=changes.get("rounds", 3))
    other_ego, other = prediction_gradient(**changes)
    torch.testing.assert_close(other_ego, ego, atol=1e-3, rtol=0)
    assert torch.cosine_similarity(exact, other, 0) > agreement


def test_a_planning_loss_reaches_the_predictor_the_weights_and_both_heads():
    torch.manual_seed(0)
    scene, predictor = scene_of(lane_drop(gap=3.0), torch.float32), AgentFormer()  # someone has to yield here
    module = JointPlanner(embedding_size=predictor.embedding_size)
    for head in module.weights.heads.values():
        torch.nn.init.normal_(head[-1].weight, std=0.01)
    module(scene, predictor(scene)).ego[..., :2].sum().backward()
    reached = [*module.parameters(), predictor.decoder.to_inputs.weight, predictor.encoder.embed_motion[0].weight]
    assert all(parameter.grad.isfinite().all() and parameter.grad.any() for parameter in reached)


def test_learned_weights_stay_positive_and_keep_their_scale():
    module = planner(weights={"agent_speed": 0.1})

    def current():
        return torch.tensor(list(module.weights.as_dict().values()))

    before = current()
    with torch.no_grad():
        module.weights.log_factors += 5.0
        torch.testing.assert_close(current(), before)
        module.weights.log_factors[0] = -1e6
    assert (current() >= before / 21).all()
