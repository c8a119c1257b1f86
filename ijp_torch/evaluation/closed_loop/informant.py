"""Telling a planner what the others hide. What that gains is the yardstick for what a predictor could learn."""

import numpy as np
import torch

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop.sensor import true_id
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.prediction.interface import Prediction
from ijp_torch.suites.episode import Episode, Telling
from ijp_torch.world.scene import Scene


class Informant:
    """Puts an episode's secrets into the predictions for its scenes. All else stays as it was predicted."""

    def __init__(self, episode: Episode, config: PlannerConfig) -> None:
        if not isinstance(episode, Telling):
            raise InputError("planner told-ijp needs road users with traits and intents to tell; evaluate negotiation")
        self._episode, self._usual = episode, config.usual_driver

    def __call__(self, scene: Scene, prediction: Prediction) -> Prediction:
        """For a single scene, whose prediction may have more agents as padding."""
        (frame,), states = scene.frames, prediction.states.clone()
        secrets = self._episode.secrets(scene.dt * np.arange(1, scene.horizon + 1))
        told = np.full((states.shape[2], len(self._usual)), np.nan)
        for agent, name in enumerate(frame.agent_ids):
            if (secret := secrets.get(true_id(name, secrets))) is not None:
                told[agent] = secret.driver
                if secret.future is not None:
                    states[0, :, agent] = torch.from_numpy(frame.to_local(secret.future))
        drivers = torch.from_numpy(told)[None].to(states)
        assumed = states.new_tensor(self._usual) if prediction.drivers is None else prediction.drivers
        return prediction.replace(states=states, drivers=drivers.where(drivers.isfinite(), assumed))
