"""Who was asked to give way in a recording, and who did."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.evaluation.hindsight import recorded_scene
from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision_kernel
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import bumper_of, sight_of
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, present
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.sizes import sizes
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


class _Heard(Table):
    asked: Array[bool] = fixed("scene agent")
    gave_way: Array[bool] = fixed("scene agent")


@decision_kernel("scene agent")
def _listen(b: int, agent: int) -> None:
    """The answer is read at the last instant at which the ego is near the path."""
    if not is_other(b, agent) or Agents.kind[b, agent] != Kind.VEHICLE or Queues.follows[b, 0, agent]:
        return
    shown, would_reach = False, False
    for instant in range(sizes.instant):
        sight, bumper, time = (
            sight_of(b, agent, Futures.bodies[b, 0, instant]),
            bumper_of(b, agent, instant),
            Clock.times[instant],
        )
        if sight.side_gap < _NEAR_THE_PATH:
            shown = shown or (sight.front > bumper and time <= Clock.times[sizes.plan] - _TIME_TO_ANSWER + 1e-6)
            would_reach = bumper_of(b, agent, 0) + present(b, agent).speed * time + _LIKED_GAP > sight.rear
            _Heard.gave_way[b, agent] = bumper < sight.rear
    _Heard.asked[b, agent] = shown and would_reach


_answers = Operator("answers", [_listen], sizes)


def recorded_answers(scene: Scene, future: Future) -> Answers:
    """A vehicle is asked if the ego comes near its path in front of it, where it would reach the ego at its present
    speed. It gives way if it stays behind. One that follows the ego already is not asked."""
    return uncompiled(_recorded_answers)(scene, future)


@torch.no_grad()
def _recorded_answers(scene: Scene, future: Future) -> Answers:
    heard, recorded = _answers(recorded_scene(scene, future)), future.valid.all(-1) & scene.valid
    asked, gave_way = (heard[array].to(recorded.device) for array in _Heard.arrays())
    return Answers(asked & recorded & recorded[:, :1], gave_way)
