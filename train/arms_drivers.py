"""What a predictor has learned of the drivers whom the ego asks, beside their hidden traits.

The windows are the same for all predictors. They are from the untrained pair's drives in the queues of `negotiation`,
without SUMO's drivers, who have no such traits.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import torch
from arms_hindsight import batches
from torch import Tensor, nn

from ijp_torch import JointPlanner, Scene
from ijp_torch.datasets.samples import Sample
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.closed_loop.sensor import true_id
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.suite.trial import trials_of
from ijp_torch.evaluation.yielding import recorded_answers
from ijp_torch.prediction.distance import displacement
from ijp_torch.runtime.files import atomic_write
from ijp_torch.suites.episode import Secret
from ijp_torch.suites.negotiation.secrets import secrets_of_drivers
from ijp_torch.suites.negotiation.suite import Negotiation
from ijp_torch.training.rollouts import windows_of_drives

QUEUES, EPISODES = ("lane_drop_crawl", "lane_drop_fast", "exit", "side_road", "dead_end"), 27
Secrets = dict[str, dict[str, Secret]]
"""By episode and driver."""


def asking_windows(split: str, out: Path) -> tuple[list[Sample], Secrets]:
    """The first call drives, and keeps the windows in the folder."""
    suite, stored = Negotiation(), out / "asking.pt"
    episodes = [own for task in QUEUES for own in suite.episodes(task, EPISODES, 0, split)]
    secrets = {own: found for own in episodes if (found := dict(secrets_of_drivers(suite.setup(own))))}
    if not stored.exists():
        trials = trials_of(suite, list(secrets), read_sensing(suite.sensing))
        windows = windows_of_drives(make_entries("ijp")[0], trials)
        with atomic_write(stored) as draft:
            torch.save([window for window in windows if recorded_answers(*window).asked.any()], draft)
    return torch.load(stored, weights_only=False), {suite.name_of(own): found for own, found in secrets.items()}


def traits_in(scene: Scene, secrets: Secrets) -> tuple[Tensor, dict[tuple[int, int], str]]:
    """As `Prediction.drivers` has them, with the usual driver for whoever has none; and who has some, by place."""
    traits, names = torch.tensor(JointPlanner().config.usual_driver).repeat(*scene.valid.shape, 1), {}
    for window, frame in enumerate(scene.frames):
        for agent, seen_as in enumerate(frame.agent_ids):
            if (name := true_id(seen_as, secrets[frame.scenario])) in secrets[frame.scenario]:
                traits[window, agent] = torch.tensor(secrets[frame.scenario][name].driver)
                names[window, agent] = f"{frame.scenario} {name}"
    return traits, names


def answers_of(predictor: nn.Module, split: str, out: Path) -> list[dict[str, Any]]:
    """For each driver who was asked, means over its windows.

    They are its learned and its true numbers, and `respond`'s error with either and with the default driver [m].
    """
    (windows, secrets), planner = asking_windows(split, out), JointPlanner()
    found = defaultdict[str, list[dict[str, Tensor]]](list)
    for scene, future in batches(windows):
        prediction, (true, names) = predictor(scene), traits_in(scene, secrets)
        usual = torch.tensor(planner.config.usual_driver).expand_as(true)
        figures = {"learned": prediction.drivers, "true": true}
        for name, drivers in (figures | {"default": usual}).items():
            answer = planner.respond(scene, prediction.replace(drivers=drivers), future.states[:, 0])
            figures[f"error_{name}"] = displacement(answer.states, future.states).mean(-1)
        for place in map(tuple, recorded_answers(scene, future).asked.nonzero().tolist()):
            if place in names:
                found[names[place]].append({name: values[place] for name, values in figures.items()})
    return [
        {"driver": name} | {key: torch.stack([row[key] for row in rows]).mean(0).tolist() for key in rows[0]}
        for name, rows in found.items()
    ]
