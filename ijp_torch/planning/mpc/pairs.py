"""The pairs of bodies that collision rows keep apart."""

import torch
from jaxtyping import Bool, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.agents.in_line import same_direction
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.joint_scene import JointScene
from ijp_torch.planning.mpc.problem import Pairs, clearances
from ijp_torch.world.geometry import soft_norm, wrap_angle
from ijp_torch.world.tracks import REAR_AXLE_SHARE

_SWING = 0.1
"""A real car turns about its rear axle, so its rear is about this much nearer than the model's as it cuts in [m]."""
_BEND_REACH, _LARGEST_SLIP = 12.0, 0.3
"""A bend is the path's mean curvature over this distance [m]. In it a car points off its course by up to this [rad]."""
_MOVING = 0.5
"""A slower vehicle does not take the bend with the ego [m/s]."""
_STANDING_SHARE = 0.4
"""Of the clearance for passing, what something gets that stands."""
_OWN_SPEED_SHARE = 0.2
"""This share of the ego's speed is added to the speed at which two pass, since steering errors grow with it."""


def pairs_with(
    joint: JointScene,
    scene_index: Int[Tensor, " problem"],
    ego_body: int,
    first_body: int,
    agents: Int[Tensor, "problem agent"],
    valid: Bool[Tensor, "problem agent"],
    moves: Bool[Tensor, "problem agent"],
    config: PlannerConfig,
) -> Pairs:
    """One of the egos with each of some agents, which are the bodies from `first_body` on.

    The faster two pass each other, the more they keep apart: sideways, and in every direction if their ways cross.
    Two that take a bend side by side also leave room for the ego's nose.
    """
    safety, settings, member = config.safety, config.interaction, scene_index[:, None]
    own, other = joint.scene.state[member, 0], joint.scene.state[member, agents]
    turn, walks = wrap_angle(other[..., 3] - own[..., 3]), joint.walks[member, agents]
    passing = soft_norm(own[..., 2] - other[..., 2] * turn.cos(), other[..., 2] * turn.sin())
    passing = passing + _OWN_SPEED_SHARE * own[..., 2] - settings.passing_speed
    more = (settings.passing_time * passing).clamp(0, settings.passing_clearance)
    more = more * (other[..., 2].abs() / settings.passing_speed).clamp(_STANDING_SHARE, 1)
    same_way = same_direction(turn)
    swing = _SWING + _swing_in_a_bend(joint)[member] * (same_way & (other[..., 2] > _MOVING) & ~walks)
    clearance = clearances(walks, safety, own) + torch.stack([more * ~same_way, more + swing], -1)

    second = torch.arange(first_body, first_body + agents.shape[1], device=agents.device).expand_as(agents)
    follows = joint.follows[member, 0, agents]
    penalty = torch.where(follows & moves, safety.agent_collision_penalty, safety.collision_penalty).to(own)
    return Pairs(
        torch.stack([torch.full_like(second, ego_body), second], -1), valid, moves, follows, clearance, penalty
    )


def _swing_in_a_bend(joint: JointScene) -> Tensor:
    """How far a real car's nose is outside the model's, which points along the course of its centre [m]."""
    length = joint.scene.size[:, 0, 0]
    turn = joint.pace.heading(constant([0.0, _BEND_REACH], length).expand(len(length), -1)).diff()[:, 0]
    return length / 2 * (REAR_AXLE_SHARE * length * turn.abs() / _BEND_REACH).clamp(max=_LARGEST_SLIP)
