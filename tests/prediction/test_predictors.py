from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

from ijp_torch import (
    AgentFormer,
    InputError,
    Kind,
    KinematicPredictor,
    SceneConfig,
    collate,
    make_scene,
    recorded_future,
)
from ijp_torch.prediction.agentformer.attention import AgentAwareAttention, attention_bias
from ijp_torch.prediction.loss import prediction_loss
from tests.support.scenes import arc_lane, busy_merge, mover, road, scenario, scene_of, straight_lane, strip


def test_attention_equals_the_masked_formula_of_the_agentformer_paper():
    torch.manual_seed(0)
    attention, tokens, valid = AgentAwareAttention(8, 1), torch.randn(1, 3, 4, 8), torch.rand(1, 3, 4) > 0.3
    found = attention(tokens, attention.keys(tokens), attention_bias(torch.zeros(1, 1, 3, 3), valid))
    flat, agent = tokens.view(12, 8), torch.arange(12) // 4
    (query_own, query_other), (key_own, key_other, value) = (
        attention.to_queries(flat).chunk(2, 1),
        attention.to_keys(flat).chunk(3, 1),
    )
    same = (agent[:, None] == agent).float()
    scores = (same * (query_own @ key_own.T) + (1 - same) * (query_other @ key_other.T)) / 8**0.5
    expected = attention.to_output(scores.masked_fill(~valid.flatten(), -torch.inf).softmax(1) @ value)
    torch.testing.assert_close(found.view(12, 8), expected)


def excited_agentformer(**options):
    torch.manual_seed(0)
    model = AgentFormer(**options)
    torch.nn.init.normal_(model.decoder.to_inputs.weight, std=0.5)
    return model.eval()


LEAN = {"past_stride": 4, "stride": 5, "decoder_layers": 0, "follows_lanes": True, "predicts_yielding": True}


@pytest.mark.parametrize("make", [KinematicPredictor, excited_agentformer, lambda: excited_agentformer(**LEAN)])
@torch.no_grad()
def test_futures_are_drivable_distinct_and_of_any_horizon(make):
    world = scenario(road(2), mover(0, speed=9), slow=mover(9, 3.6, 1), cone=mover(30, kind=Kind.STATIC))
    scene = make_scene(world, config=SceneConfig(horizon=13))
    prediction = make()(scene)
    states = torch.cat([scene.state[:, None, :, None].expand(-1, 4, -1, -1, -1), prediction.states], 3)
    speed, heading = states[..., :-1, 2], states[..., :-1, 3]
    velocity = torch.stack([speed * heading.cos(), speed * heading.sin()], -1)
    torch.testing.assert_close(states[..., :2].diff(dim=3), 0.15 * velocity, atol=1e-4, rtol=0)
    assert prediction.states.shape == (1, 4, 3, 13, 4) and speed.min() > -1e-5
    assert (states[..., 3].diff().abs() <= 0.15 * 0.2 * speed + 1e-5).all()
    assert prediction.states[0, :, 0, -1, 0].std() > 0.1 and (states[:, :, 2] == scene.state[0, 2]).all()


@pytest.mark.parametrize(("has_turned", "error"), [(True, 0.3), (False, 0.3)])
def test_kinematic_prediction_stays_in_a_curved_lane(has_turned, error):
    lanes, car = {"ring": arc_lane(np.array([0, 25]), 25, -2.0, 1.0)}, mover(0, speed=8)
    angle = car.states[:, 0] / 25
    on_the_ring = np.column_stack([25 * np.sin(angle), 25 * (1 - np.cos(angle)), car.states[:, 2], angle])
    scene = scene_of(scenario(lanes, replace(car, states=on_the_ring) if has_turned else car))
    prediction = KinematicPredictor()(scene)
    end = prediction.states[0, prediction.logits.argmax(), 0, -1, :2]
    assert float((end - torch.tensor([0, 25])).norm()) == pytest.approx(25, abs=error) and end[1] > 8


@pytest.mark.parametrize(("radius", "speed"), [(8, 4), (15, 8), (50, 13)])
def test_kinematic_prediction_keeps_to_its_lane_into_a_turn_and_out_of_it(radius, speed):
    lanes = {
        "in": straight_lane(-100, 0),
        "turn": arc_lane(np.array([0, radius]), radius, -np.pi / 2, 0),
        "out": strip((radius, radius), (radius, 150)),
    }
    centre, car = shapely.LineString(np.vstack([lane.centre.points for lane in lanes.values()])), mover(0, speed=speed)
    for start in np.linspace(-2 * speed, 1.5 * radius, 6):
        way, states = start + car.states[:, 0], car.states.copy()
        states[:, :2] = shapely.get_coordinates(shapely.line_interpolate_point(centre, 100 + way))
        states[:, 3] = (way / radius).clip(0, np.pi / 2)
        scene = scene_of(scenario(lanes, replace(car, states=states)))
        predicted = scene.frames[0].to_world(KinematicPredictor()(scene).states[0, 0, 0, :, :2].numpy())
        assert shapely.distance(centre, shapely.points(predicted)).max() < 0.5


@pytest.mark.parametrize("make", [KinematicPredictor, lambda: excited_agentformer(ego_conditioning=True)])
@torch.no_grad()
def test_a_follower_responds_to_a_given_ego_plan(make):
    scene, predictor = (
        scene_of(scenario(road(1), mover(0, speed=9), follower=mover(-12, speed=9)), torch.float32),
        make(),
    )
    going = KinematicPredictor()(scene).states[:, 0, 0]
    stopping = going * torch.tensor([0.3, 1, 0.3, 1])
    assert (predictor(scene, going).states - predictor(scene, stopping).states)[0, :, 1, -1, 0].abs().max() > 0.1


def test_an_ego_plan_is_refused_without_conditioning():
    with pytest.raises(InputError, match="ego_conditioning=True"):
        AgentFormer()(scene_of(busy_merge(), torch.float32), torch.zeros(1, 20, 4))


@pytest.mark.parametrize("options", [{}, LEAN])
def test_the_prediction_in_training_is_that_in_use_and_does_not_see_the_future(options):
    world, model = busy_merge(), excited_agentformer(**options)
    model.temperature.fill_(2.0)
    scene = scene_of(world, torch.float32)
    in_use = model(scene)
    future = recorded_future(world, scene)
    for states in (future.states, -future.states):
        prediction, _ = model.train().predict_with_losses(scene, future.replace(states=states))
        torch.testing.assert_close(dict(prediction.items()), dict(in_use.items()), atol=1e-4, rtol=0)


@torch.no_grad()
def test_an_untrained_decoder_that_follows_lanes_takes_a_bend_and_goes_straight_off_the_map():
    torch.manual_seed(0)
    model, ring = AgentFormer(**LEAN), {"ring": arc_lane(np.array([0, 25]), 25, -2.0, 1.0)}
    on_the_ring, without = (model(scene_of(scenario(lanes, mover(0, speed=8)), torch.float32)) for lanes in (ring, {}))
    assert float((on_the_ring.states[0, 0, 0, -1, :2] - torch.tensor([0, 25])).norm()) == pytest.approx(25, abs=1.8)
    assert without.states[0, 0, 0, -1, 1].abs() < 0.5


@torch.no_grad()
def test_an_adapter_can_be_added_to_trained_weights_and_moves_only_those_near_the_ego():
    plain, adapted = excited_agentformer(**LEAN), AgentFormer(**LEAN, ego_adapter=True)
    adapted.load_state_dict(plain.state_dict())
    world = scenario(road(3), mover(0, speed=8), near=mover(8, 7.2, 8), far=mover(-110, 3.6, 8))
    scene = scene_of(world, torch.float32)
    torch.testing.assert_close(adapted(scene).states, plain(scene).states)
    adapted.decoder.adapter.network[-1].bias.fill_(0.1)
    ego, near, far = (adapted(scene).states - plain(scene).states)[0, :, :, -1, 0].abs().amax(0)
    assert near > 1 and ego < 0.01 and far < 0.01


def test_every_parameter_is_trained_even_beside_a_nan_and_without_lanes():
    world, bare, model = busy_merge(), scenario({}, mover(0, speed=3)), AgentFormer(ego_conditioning=True)
    scenes = [scene_of(source, torch.float32) for source in (world, world, bare)]
    batch = collate(scenes)
    future = collate(
        [recorded_future(source, scene) for source, scene in zip((world, world, bare), scenes, strict=True)]
    )
    batch.history[1, 2, 3] = torch.nan
    prediction, losses = model.predict_with_losses(batch, future)
    assert losses.keys() == {"coverage", "reconstruction", "kl", "sampler_kl", "diversity", "conditioned"}
    sum(losses.values(), prediction_loss(prediction, future)).backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())
    assert all(parameter.grad.any() for name, parameter in model.named_parameters() if name.endswith("weight"))
    assert model(scenes[2]).states.isfinite().all()


def test_a_fork_does_not_draw_a_car_that_goes_straight_off_its_lane():
    lanes = {
        "in": straight_lane(-40, 8, successors=("straight", "right")),
        "straight": straight_lane(8, 60),
        "right": arc_lane(np.array([8, -8]), 8, np.pi / 2, 0),
    }
    scene = scene_of(scenario(lanes, mover(0, speed=4)))
    assert KinematicPredictor()(scene).states[0, 0, 0, :, 1].abs().max() < 0.1
