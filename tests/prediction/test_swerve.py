import pytest
import torch

from ijp_torch import AgentFormer, InputError, collate, recorded_future
from ijp_torch.datasets.samples import collate_samples
from tests.support.scenes import NOW, WIDTH, mover, road, scenario, scene_of


def beside_the_ego(lean=0.0, cuts_in=False):
    """A car on each side, and one ahead. The left one may lean towards the ego's lane, and may then enter it."""
    left = mover(15, 2 * WIDTH - lean, 8)
    left.states[:, 1] -= cuts_in * (left.times - NOW).clip(0, 3)
    world = scenario(road(3), mover(0, WIDTH, 8), left=left, right=mover(15, 0, 8), ahead=mover(30, WIDTH, 8))
    scene = scene_of(world)
    return scene, recorded_future(world, scene)


def sideways_of_last_mode(model, scene):
    ends = model(scene).states[0, :, :, -1, 1]
    return dict(zip(scene.frames[0].agent_ids, (ends[-1] - ends[0]).tolist(), strict=True))


def test_in_the_last_mode_likely_swerves_go_towards_the_ego_and_nobody_in_its_lane_moves():
    torch.manual_seed(0)
    model, (scene, _) = AgentFormer(swerving_mode=True).double().eval(), beside_the_ego()
    assert max(map(abs, sideways_of_last_mode(model, scene).values())) < 0.3
    torch.nn.init.constant_(model.swerves.to_logit[-1].bias, 5.0)
    moved = sideways_of_last_mode(model, scene)
    assert moved == pytest.approx({"ego": 0, "ahead": 0, "left": -3.5, "right": 3.5}, abs=0.4)
    torch.testing.assert_close(model(collate([scene, scene])).states[1], model(scene).states[0])


def test_the_classifier_learns_the_cue_that_tells_who_cuts_in():
    torch.manual_seed(0)
    model = AgentFormer(width=16, heads=2, decoder_layers=0, swerving_mode=True, ego_conditioning=True).double()
    leaning, centred = beside_the_ego(0.4, cuts_in=True), beside_the_ego()
    optimiser = torch.optim.Adam(model.swerves.parameters(), 0.03)
    for _ in range(80):
        optimiser.zero_grad()
        model.predict_with_losses(*collate_samples([leaning, centred]))[1]["swerve"].backward()
        optimiser.step()
    after_the_cue, without = (sideways_of_last_mode(model.eval(), scene) for scene, _ in (leaning, centred))
    assert after_the_cue["left"] < -3 and abs(without["left"]) < 0.3 and abs(after_the_cue["right"]) < 0.3


def test_one_mode_cannot_be_the_swerving_one():
    with pytest.raises(InputError, match="swerving_mode needs 2 or more"):
        AgentFormer(modes=1, swerving_mode=True)
