import pytest
import torch

from ijp_torch import AgentFormer, JointPlanner, KinematicPredictor
from ijp_torch.planning.mpc import linearisation, sqp
from tests.support.interactions import lane_drop
from tests.support.scenes import busy_merge, planner, scene_of


def loss_of(plan):
    weights = torch.linspace(0.5, 1.5, plan.states.numel(), dtype=torch.float64).view_as(plan.states)
    return (plan.states * weights)[:, :3].sum() + plan.classes.cost[plan.classes.valid].log().sum()


@pytest.mark.parametrize(
    ("changes", "rejects"),
    [
        ({}, False),
        ({"yaw_rate_step": 0.05, "acceleration_step": 0.7, "rounds": 5}, False),
        ({"safety": {"homotopy": True}, "formulation": "guided"}, True),
    ],
    ids=["default", "tight trust region", "guided, with homotopy rows"],
)
@pytest.mark.many_plans
def test_whole_planner_matches_finite_differences_with_collision_rows_active(changes, rejects, monkeypatch):
    scene, module = scene_of(busy_merge()), planner(solver={"tolerance": 1e-10}, **changes).double()
    prediction, solved, merits = KinematicPredictor()(scene), [], []
    solve, build = sqp.solve_qp, linearisation.build_qp
    monkeypatch.setattr(sqp, "solve_qp", lambda qp, *rest: solved.append((qp, solve(qp, *rest))) or solved[-1][1])
    monkeypatch.setattr(
        linearisation, "build_qp", lambda point, *rest: merits.append(point.merit) or build(point, *rest)
    )
    module.weights.log_style.data -= 0.05  # at exactly one, the desired speed meets the posted limit in a kink
    states, logits = (part.clone().requires_grad_() for part in (prediction.states, prediction.logits))

    def loss():
        return loss_of(module(scene, prediction.replace(states=states, logits=logits)))

    loss().backward()
    qp, solution = solved[-1]
    coupling = (qp.row_blocks[..., 0] == 0) & (qp.row_blocks[..., 1] > 0)
    assert (solution.multipliers[..., : qp.sizes.rows] * coupling[:, None]).max() > 1, "a collision row binds"
    assert (solved[0][1].multipliers[..., qp.sizes.rows :] > 0.01).any(), "the trust region binds"
    assert not rejects or (torch.stack(merits).diff(dim=0) > 1e-3).any(), "a round is rejected"

    generator = torch.Generator().manual_seed(0)
    for leaf in (states, logits, *module.parameters()):
        for _ in range(2):
            step = 1e-7 * torch.randn(leaf.shape, generator=generator, dtype=torch.float64)
            with torch.no_grad():
                leaf += step
                above = loss()
                leaf -= 2 * step
                below = loss()
                leaf += step
            assert float((leaf.grad * step).sum()) == pytest.approx(float(above - below) / 2, rel=1e-3, abs=5e-10)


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
        ({"differentiate": "last"}, 0.8),
        ({"solver": {"smoothing": 1e-3}}, 0.95),
        ({"solver": {"backend": "torch"}}, 0.99999),
        ({"solver": {"backend": "qpth"}}, 0.999),
    ],
)
def test_other_ways_to_differentiate_give_the_same_plan_and_a_like_gradient(changes, agreement):
    (ego, exact), (other_ego, other) = prediction_gradient(), prediction_gradient(**changes)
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
