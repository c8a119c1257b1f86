from contextlib import closing

import numpy as np
import pytest
import torch

from ijp_torch import InputError, PlannerConfig, evaluate
from ijp_torch.evaluation.closed_loop.drive import Drive, Stack, plan_together
from ijp_torch.evaluation.closed_loop.sensing import PERFECT
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.suite.trial import trials_of
from ijp_torch.suites.negotiation.episode import frames_without_ego
from ijp_torch.suites.negotiation.suite import Negotiation
from tests.support.optional import require

require("traci")

SUITE = Negotiation()


def episode_of(task, drivers):
    return next(own for own in SUITE.episodes(task, 18, 0, "val") if SUITE.labels(own)["drivers"] in drivers)


def first_steps(planner, *episodes):
    stack, trials = Stack.of(make_entries([planner])[0]), trials_of(SUITE, episodes, PERFECT)
    drives = [Drive(trial.start(stack.scene_config), stack, trial.sensor()) for trial in trials]
    try:
        return plan_together(drives)
    finally:
        for drive in drives:
            drive.episode.close()


def test_each_episode_of_a_batch_is_told_its_own_drivers_and_sumos_stay_the_usual_one():
    episodes = [episode_of(task, ("early", "late")) for task in ("dead_end", "lane_drop_crawl")]
    *steps, among_sumo = first_steps("told-ijp", *episodes, episode_of("dead_end", ("sumo",)))
    for episode, step in zip(episodes, steps, strict=True):
        minds, names = SUITE.setup(episode).minds, step.scene.frames[0].agent_ids
        drivers = {name: row for name, row in zip(names, step.prediction.drivers[0], strict=False) if name in minds}
        assert len(drivers) > 3
        for name, (notice, reaction, braking, _, refusal) in drivers.items():
            traits = minds[name].traits
            assert [reaction, braking, refusal > 0.5] == pytest.approx(traits[1:])
            assert traits.refuses or notice == pytest.approx(traits.notice)
    assert torch.allclose(among_sumo.prediction.drivers, torch.tensor(PlannerConfig().usual_driver))


@pytest.mark.parametrize("task", ["kerb", "cut_in", "turn_across"])
def test_a_told_intent_is_what_the_road_user_does_without_the_ego(task):
    episode = episode_of(task, ("acting",))
    ahead, alone = np.arange(1, 81) / 10, frames_without_ego(SUITE.setup(episode), 8.0)
    with closing(SUITE.start(episode)) as started:
        secrets = started.secrets(ahead)
    assert secrets
    for name, secret in secrets.items():
        np.testing.assert_allclose(secret.future, [frame[name] for frame in alone[1:]], atol=0.02)


def test_a_planner_that_is_told_does_not_slow_for_a_person_who_stays():
    source = SUITE.name_of(episode_of("kerb", ("harmless",)))
    found = evaluate(source, ["told-ijp", "ijp"], split="val", workers=1)["planners"]
    assert found["told-ijp"]["time_to_goal"] < found["ijp"]["time_to_goal"] - 0.3


def test_a_source_without_secrets_is_refused():
    with pytest.raises(InputError, match="told-ijp needs"):
        evaluate("generated", ["told-ijp"], episodes=1, workers=1)
