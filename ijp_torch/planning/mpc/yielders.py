"""The EC agents of each class: from when each can yield, within what bounds, and how its seed does."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.agents.paths import AgentPaths
from ijp_torch.planning.agents.roles import price_level
from ijp_torch.planning.agents.yielding import NEVER, Yield
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.joint_scene import JointScene
from ijp_torch.planning.mpc.trajectory import Yielders
from ijp_torch.planning.plan import Role
from ijp_torch.world.geometry import soft_norm

_LEAST_BRAKING = 0.1
"""An agent that is predicted to brake at its bound can still brake this much more [m/s^2]."""
_QUEUE_SHARE = 0.02
"""The share of its weights that an agent has which only queues behind one that yields."""
_DEAREST_GAP, _DEAREST_STANDING = 100.0, 10.0
"""The greatest factor that a role puts on the penalty for a short gap; and for someone who stands, as at a kerb."""
_STANDING, _MOVING = 0.15, 0.4
"""The one becomes the other between these speeds [m/s]."""


class PosedYielders(NamedTuple):
    """`Yielders`, with their part of the problem's inputs."""

    yielders: Yielders
    inputs: Float[Tensor, "problem agent time 2"]
    lower: Float[Tensor, "problem agent time 2"]
    upper: Float[Tensor, "problem agent time 2"]
    weights: Float[Tensor, "problem agent term"]
    reluctance: Float[Tensor, " problem"]
    """The greatest of those that the seed needs to yield, and that do not follow the ego already; 0 for none."""


def build_yielders(
    joint: JointScene,
    scene_index: Int[Tensor, " problem"],
    agents: Int[Tensor, "problem agent"],
    valid: Bool[Tensor, "problem agent"],
    response: Yield,
    shielded: Bool[Tensor, "problem agent"],
    config: PlannerConfig,
) -> PosedYielders:
    """`response` is that of each problem's chosen agents to its seed. The EC agents are the first of them."""
    horizon, settings, member = joint.horizon, config.yielding, scene_index[:, None]
    paths, response = joint.paths.take(scene_index, agents), Yield(*(part[:, : agents.shape[1]] for part in response))
    follower, direct = joint.roles[member, agents] == int(Role.FOLLOWER), valid & ~shielded
    start = response.start.where(~follower, 0.0).where(direct, NEVER)
    leader, first_start = _queues(joint, scene_index, agents, start)
    start = first_start.where(valid & shielded, start)
    start = start.where(constant(config.agents_yield, direct), NEVER)
    gate = ((horizon.times[1:] - start[..., None]) / horizon.steps).clamp(0, 1)
    yields, own_place = gate[..., -1] > 0, torch.arange(agents.shape[1], device=agents.device)

    speed = paths.states[..., 2]
    predicted = speed.diff() / horizon.steps
    hardest = torch.where(follower, config.limits.max_braking, config.interaction.braking)[..., None]
    lower = (-hardest - predicted).clamp(max=-_LEAST_BRAKING)
    upper = torch.full_like(lower, config.limits.max_acceleration if settings.speed_up is None else settings.speed_up)
    braked = torch.minimum((horizon.times - start[..., None]).clamp(min=0), response.duration[..., None])
    speed_change = -torch.minimum(response.braking[..., None] * braked * direct[..., None], speed.clamp(min=0))
    acceleration = (speed_change.diff() / horizon.steps / gate.clamp(min=1e-6)).clamp(lower, upper)

    liked_gap = settings.standstill_gap + config.interaction.accepted_share * settings.time_gap * speed[..., 0]
    counted_on = yields & direct & ~follower & (response.spare < liked_gap)
    moving = ((speed[..., 0] - _STANDING) / (_MOVING - _STANDING)).clamp(0, 1)
    dearest = _DEAREST_STANDING + (_DEAREST_GAP - _DEAREST_STANDING) * moving
    price = torch.minimum(joint.yield_factor[member, agents].clamp(min=1e-3), dearest) * price_level(config)
    leader = leader.where(yields & shielded, own_place)
    yielders = Yielders(
        paths=paths,
        gate=gate,
        cut_off=response.cut_off & direct & (yields | ~follower),
        noticed=response.noticed * counted_on,
        gap_penalty=(settings.gap_penalty * price).clamp(min=1e-6),
        leader=leader,
        room_in_queue=_gap_behind(paths, leader) - settings.standstill_gap,
    )
    pad = torch.nn.functional.pad
    return PosedYielders(
        yielders=yielders,
        inputs=pad(acceleration[..., None], (0, 1)),
        lower=pad(lower[..., None], (0, 1), value=-1.0),
        upper=pad(upper[..., None], (0, 1), value=1.0),
        weights=joint.weights[member, agents] * torch.where(shielded & ~follower, _QUEUE_SHARE, 1.0)[..., None],
        reluctance=(joint.reluctance[member, agents] * counted_on).amax(1),
    )


def _gap_behind(paths: AgentPaths, leader: Int[Tensor, "problem agent"]) -> Float[Tensor, "problem agent instant"]:
    """From each agent's bumper to that of another, if both drive as predicted."""
    ahead = paths.take(torch.arange(len(leader), device=leader.device), leader)
    dx, dy = (ahead.states[:, :, :1, :2] - paths.states[:, :, :1, :2]).unbind(-1)
    return soft_norm(dx, dy) + ahead.travelled - paths.travelled - (ahead.size + paths.size)[..., :1] / 2


@torch.no_grad()
def _queues(joint: JointScene, scene_index: Tensor, agents: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
    """For each EC agent, the nearest one that it follows, and the first time at which any that it follows yields."""
    follows = joint.follows[scene_index[:, None, None], agents[:, None], agents[..., None]] & (agents > 0)[:, None]
    position = joint.scene.state[scene_index[:, None], agents, :2]
    distance = (position[:, None] - position[:, :, None]).square().sum(-1).where(follows, torch.inf)
    return distance.argmin(-1), start[:, None].where(follows, NEVER).amin(-1)
