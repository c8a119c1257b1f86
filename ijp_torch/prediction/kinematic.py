"""A predictor that needs no training."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.lane_following import Steering, lane_segments
from ijp_torch.world.dynamics import drive, recent_inputs
from ijp_torch.world.fixed_sizes import at_fixed_sizes
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_PROBABILITIES = (0.5, 0.2, 0.2, 0.1)
_FOLLOWS_LANE = (1.0, 0.0, 1.0, 1.0)
_SLOWING, _SPEEDING = 0.5, 0.7
"""Accelerations of the third and fourth futures [m/s^2]."""
_FADE_TIME = 1.0
"""Time constant with which an established acceleration dies away [s]."""
_MOVING_SPEED = 0.5
"""Slower agents are not expected to set off [m/s]."""
_PEDESTRIAN_SHARE = 0.3
"""A pedestrian's changes of pace, as a share of a car's."""
_STEER_INTERVAL = 0.6
"""An agent's yaw rate is taken anew from the lanes this often [s]."""
_RESPONSE_GAP, _RESPONSE_BRAKING = 1.0, 3.0
"""The gap that a vehicle keeps to a given ego plan [m], and the most that it brakes for it [m/s^2]."""


class KinematicPredictor(nn.Module):
    """Four futures: all follow their lanes; all keep their velocity; all slow down; all speed up."""

    takes_ego_plan = True

    def forward(self, scene: Scene, ego_plan: Float[Tensor, "batch time 4"] | None = None) -> Prediction:
        """Extrapolate every agent on its own. Given an ego plan, vehicles also brake to stay behind the ego."""
        return at_fixed_sizes(self._predict)(scene, ego_plan)

    def _predict(self, scene: Scene, ego_plan: Tensor | None) -> Prediction:
        scene, _ = scene.sanitised()
        acceleration, segments = _accelerations(scene), lane_segments(scene.lanes)
        if ego_plan is not None:
            acceleration = torch.minimum(acceleration, _response(scene, ego_plan)[:, None, :, None])
        state = scene.state[:, None].expand(-1, len(_PROBABILITIES), -1, -1)
        steers = constant(_FOLLOWS_LANE, state)[:, None] * (scene.kind != int(Kind.PEDESTRIAN))[:, None]
        yaw_rate = recent_inputs(scene.history, scene.history_valid, scene.dt)[:, None, :, 1]
        pieces, steering = [], Steering.of(state, yaw_rate, segments)
        for wished in acceleration.split(max(round(_STEER_INTERVAL / scene.dt), 1), -1):
            yaw_rate, steering = steering.over(state, wished.shape[-1], scene.dt, segments)
            yaw_rate = steers * yaw_rate
            pieces.append(drive(state, wished, yaw_rate[..., None].expand_as(wished), scene.dt, scene.kind[:, None]))
            state = pieces[-1][..., -1, :]
        return Prediction(torch.cat(pieces, -2), constant(_PROBABILITIES, state).log().expand(len(state), -1))


def _accelerations(scene: Scene) -> Tensor:
    """(batch, mode, agent, time). Recorded speeds are noisy, so a trend counts only as far as it has lasted."""
    walks = scene.kind == int(Kind.PEDESTRIAN)

    def acceleration_before(end: int | None) -> Tensor:
        inputs = recent_inputs(scene.history[:, :, :end], scene.history_valid[:, :, :end], scene.dt)
        return keep(~walks, inputs)[..., :1]

    recent, earlier = acceleration_before(None), acceleration_before(-2)
    established = recent.clamp(earlier.clamp(max=0), earlier.clamp(min=0))
    times = scene.dt * torch.arange(scene.horizon, device=recent.device, dtype=recent.dtype)
    fade = torch.exp(-times / _FADE_TIME)
    scale = (scene.state[..., 2:3] > _MOVING_SPEED) * torch.where(walks, _PEDESTRIAN_SHARE, 1.0)[..., None]
    usual = established * fade
    braking = established.clamp(max=0) + (recent.clamp(max=0) - established.clamp(max=0)) * fade
    slowing, speeding = braking - _SLOWING * scale, usual.clamp(min=0) + _SPEEDING * scale
    return torch.stack([usual, torch.zeros_like(usual), slowing, speeding], 1)


def _response(scene: Scene, ego_plan: Tensor) -> Tensor:
    """The steady acceleration that keeps each vehicle behind the ego wherever that is in its way; else infinite."""
    state, (length, width) = scene.state[:, :, None], ((scene.size + scene.size[:, :1]) / 2).split(1, -1)
    plan = torch.cat([scene.state[:, :1], ego_plan], 1)[:, None]
    along, across = to_frame(plan[..., 0] - state[..., 0], plan[..., 1] - state[..., 1], state[..., 3])
    times = scene.dt * torch.arange(1, scene.horizon + 1, device=plan.device)
    needed = 2 * (along[..., 1:] - length - _RESPONSE_GAP - state[..., 2] * times) / times.square()
    in_way = (
        (across[..., 1:].abs() < width)
        & (along[..., :1] > length / 2)
        & (scene.kind != int(Kind.PEDESTRIAN))[..., None]
    )
    return needed.where(in_way & (needed < 0), torch.inf).amin(-1).clamp(min=-_RESPONSE_BRAKING)
