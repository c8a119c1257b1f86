import pytest
import torch
from torch import nn

from ijp_torch import InputError, JointPlanner, PlannerConfig
from ijp_torch.runtime.configs import override
from tests.support.scenes import busy_merge, constant_velocity, mover, road, scenario, scene_of

EMPTY_ROAD = scene_of(scenario(road(2), mover(0, speed=10)))
GUIDED = PlannerConfig(formulation="guided")


class Term(nn.Module):
    def __init__(self, function, start=0.0):
        super().__init__()
        self.function, self.value = function, nn.Parameter(torch.tensor(start, dtype=torch.float64))

    def forward(self, scene, states, inputs):
        return self.function(states, self.value)


def plan(module, scene=EMPTY_ROAD):
    return module(scene, constant_velocity(scene))


def test_an_own_constraint_binds_and_is_reported_also_under_inference_mode():
    module = JointPlanner(constraints={"wall": Term(lambda states, value: value - states[..., 0], 20.0)})
    with torch.inference_mode():
        result = plan(module)
    assert float(result.ego[0, :, 0].max()) == pytest.approx(20.0, abs=0.02) and result.violation["wall"] < 0.02


@pytest.mark.parametrize("group", ["costs", "constraints"])
def test_the_plans_gradient_reaches_an_own_terms_parameter(group):
    term = Term(lambda states, value: states[..., 1] - value * (states[..., 0] / 30).square(), 0.8)
    module = JointPlanner(PlannerConfig(classes=1), **{group: {"own": term}})
    plan(module).ego[0, -1, 1].backward()
    with torch.no_grad():
        term.value += 1e-4
        above = plan(module).ego[0, -1, 1]
        term.value -= 2e-4
        assert float(term.value.grad) == pytest.approx(float(above - plan(module).ego[0, -1, 1]) / 2e-4, rel=0.01)
    assert term.value.grad > 0.05


def test_a_term_of_the_wrong_shape_or_name_is_refused():
    with pytest.raises(InputError, match=r"'total' returned shape \(\)"):
        plan(JointPlanner(costs={"total": Term(lambda states, _: states.sum())}))
    with pytest.raises(InputError, match="'collision' is that of a built-in"):
        JointPlanner(constraints={"collision": Term(None)})


@torch.no_grad()
def test_the_learned_desired_speed_slows_the_ego_but_never_lifts_a_posted_limit():
    def final_speed(log):
        module = JointPlanner()
        module.weights.log_style[0] = log
        return float(plan(module).ego[0, -1, 2])

    assert final_speed(-0.3) < 8.5 and final_speed(100.0) == pytest.approx(10.0, abs=0.01)


@torch.no_grad()
def test_untrained_heads_change_nothing_and_trained_ones_cannot_buy_a_collision():
    torch.manual_seed(0)
    scene, module = scene_of(busy_merge()), JointPlanner(embedding_size=4)
    prediction = constant_velocity(scene).replace(embedding=torch.randn(1, 5, 4, dtype=torch.float64))
    plain = plan(JointPlanner(), scene)
    torch.testing.assert_close(module(scene, prediction).ego, plain.ego)
    for _ in range(5):
        for parameter in module.parameters():
            parameter.normal_(0, 100)
        result = module(scene, prediction)
        assert (result.ego - plain.ego).abs().max() > 0.01 and result.violation["collision"] < 0.2


def test_the_guides_acceleration_has_a_gradient_before_any_training():
    scene, module = scene_of(scenario(road(1), mover(0, speed=2), leader=mover(40, speed=8))), JointPlanner(GUIDED)
    module(scene, constant_velocity(scene)).ego[0, -1, 2].backward()
    speeds = []
    for log in (-1e-4, 1e-4):
        module.weights.log_style.data[1] = log
        speeds.append(plan(module, scene).ego[0, -1, 2].item())
    assert 0.05 < module.weights.log_style.grad[1] == pytest.approx((speeds[1] - speeds[0]) / 2e-4, rel=0.02)


@torch.no_grad()
def test_the_learned_acceleration_hardly_changes_braking_or_an_empty_road():
    module = JointPlanner(GUIDED)
    module.weights.log_style[1] = -100.0
    for others in ({}, {"leader": mover(8, speed=3)}):
        scene = scene_of(scenario(road(1), mover(0, speed=6), **others))
        gentle, plain = (plan(own, scene).ego[0, :4, 2] for own in (module, JointPlanner(GUIDED)))
        assert (plain[-1] - 6).abs() > 0.5 and (gentle - plain).abs().max() < 0.1 * (plain[-1] - 6).abs()


@torch.no_grad()
def test_narrower_ranges_hold_a_trained_planner_and_must_include_the_hand_tuned_setting():
    module = JointPlanner(GUIDED)
    module.weights.log_style[0] = -100.0
    module.reconfigure(override(module.config, {"ranges": {"speed": [0.9, 1.5]}}))
    assert float(plan(module).ego[0, -1, 2]) == pytest.approx(9.0, abs=0.05)
    with pytest.raises(InputError, match=r"LearnedRanges.speed is \(1.1, 1.5\)"):
        override(module.config, {"ranges": {"speed": [1.1, 1.5]}})


@torch.no_grad()
def test_a_leisurely_style_overtakes_wherever_the_hand_tuned_one_does():
    scene, module = (
        scene_of(scenario(road(2, limit=14), mover(0, speed=6), slow=mover(20, speed=3))),
        JointPlanner(GUIDED),
    )
    brisk = plan(module, scene).ego[0, -1]
    module.reconfigure(override(module.config, {"ranges": {"speed": [0.5, 1.5]}}))
    module.weights.log_style[:2] = -100.0
    leisurely = plan(module, scene).ego[0, -1]
    assert brisk[1] > 3 and leisurely[1] > 3 and leisurely[2] < brisk[2] - 1


@torch.no_grad()
def test_the_steering_weights_and_eta_e_keep_to_ranges_of_their_own():
    config = override(PlannerConfig(), {"ranges": {"log_steering_weights": 0.2, "log_eta_e": 0.1}})
    weights = JointPlanner(config).weights
    start, named = weights(2, None, torch.zeros(())).terms, weights.as_dict()
    weights.log_factors[:] = torch.tensor([100.0, 100, -100, -100] * 4 + [100, -100])
    factors = [weights.as_dict()[name] / named[name] for name in ("ego_along", "ego_across", "ego_heading", "eta_e")]
    torch.testing.assert_close(torch.tensor(factors).log(), torch.tensor([1.2, 0.2, -0.2, 0.1]))
    used = (weights(2, None, torch.zeros(())).terms / start)[0, 0, :4].log()
    torch.testing.assert_close(used, torch.tensor([1.3, 0.3, -1.1, -0.1]))
