"""Who was asked to give way in a recording, and who did."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.planning.agents.in_line import followers
from ijp_torch.planning.agents.paths import AgentPaths
from ijp_torch.world.geometry import with_continuous_heading
from ijp_torch.world.scene import Future, Scene
from ijp_torch.world.tracks import Kind

_NEAR_THE_PATH = 0.8
_LIKED_GAP = 2.0
_TIME_TO_ANSWER = 1.0
"""The ego must be in the way for this long before the recording ends [s]."""


class Answers(NamedTuple):
    """Of each agent."""

    asked: Bool[Tensor, "batch agent"]
    gave_way: Bool[Tensor, "batch agent"]

    def log_loss(self, gives_way: Float[Tensor, "batch agent"]) -> Float[Tensor, "batch agent"]:
        """Of some predicted chances of giving way. It means something only for those who were asked."""
        return -gives_way.where(self.gave_way, 1 - gives_way).clamp(min=1e-6).log()


@torch.no_grad()
def recorded_answers(scene: Scene, future: Future) -> Answers:
    """A vehicle is asked if the ego comes near its path in front of it, where it would reach the ego at its present
    speed. It gives way if it stays behind. One that follows the ego already is not asked."""
    states = torch.cat([scene.state[:, :, None], with_continuous_heading(future.states, scene.state)], 2)
    paths, times = AgentPaths.of(states, scene.size), scene.dt * torch.arange(scene.horizon + 1, device=states.device)
    sight, half_length = paths.sight(states[:, 0], scene.size[:, 0]), scene.size[..., :1] / 2
    bumper, steady_bumper = paths.travelled + half_length, scene.state[..., 2:3] * times + half_length
    near = sight.side_gap < _NEAR_THE_PATH
    shown = (near & (sight.front > bumper) & (times <= times[-1] - _TIME_TO_ANSWER)).any(-1)
    last = (near * times).argmax(-1, keepdim=True)
    would_reach = (steady_bumper + _LIKED_GAP > sight.rear).gather(-1, last)[..., 0]

    recorded = future.valid.all(-1) & scene.valid
    asked = shown & would_reach & recorded & recorded[:, :1] & (scene.kind == int(Kind.VEHICLE))
    asked = asked & ~followers(scene)[:, 0] & (torch.arange(asked.shape[1], device=asked.device) > 0)
    return Answers(asked, (bumper < sight.rear).gather(-1, last)[..., 0])
