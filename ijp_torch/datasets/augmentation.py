"""Random changes to a training window."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ijp_torch.core.checks import require_non_negative, require_positive, require_share
from ijp_torch.datasets.realism import (
    with_map_shifted,
    with_parked_cars,
    with_tracker_errors,
    with_tracks_missing,
    with_unseen_lights,
)
from ijp_torch.datasets.samples import Sample
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene

_FULL_EFFECT_SPEED = 5.0
"""A slower ego is moved less, since it could not get back in time [m/s]."""


@dataclass(frozen=True)
class Augmentation:
    """Shares of the windows that are changed, and by how much."""

    mirrored_share: float = 0.5
    late_share: float = 0.05
    """Share of the other agents that lose the start of their history, as if they had just been detected."""
    perturbed_share: float = 0.5
    """In these the ego starts beside its recording, as it will in closed loop, and its future leads back to it."""
    ego_offset: float = 0.3
    ego_heading: float = 0.02
    ego_speed: float = 0.7
    """Standard deviations of that start: to the side [m], in heading [rad] and in speed [m/s]."""
    recovery_time: float = 2.0
    """Time constant of the way back [s]."""
    noisy_share: float = 0.0
    """In these the others' pasts get a tracker's errors, and the lanes are shifted. The futures stay true."""
    position_noise: float = 0.15
    speed_noise: float = 0.4
    heading_noise: float = 0.05
    map_noise: float = 0.8
    """The greatest standard deviations [m, m/s, rad, m]. Each window draws its own."""
    parked_share: float = 0.0
    """In these some cars are parked beside the lanes."""
    unlit_share: float = 0.0
    """In these the predictor is shown no red light, and whoever stands first in line stays there."""
    sparse_share: float = 0.0
    """In these any share of the others is not tracked at all."""

    def __post_init__(self) -> None:
        require_share(self, "mirrored_share", "late_share", "perturbed_share", "noisy_share", "parked_share")
        require_share(self, "unlit_share", "sparse_share")
        require_non_negative(self, "ego_offset", "ego_heading", "ego_speed")
        require_non_negative(self, "position_noise", "speed_noise", "heading_noise", "map_noise")
        require_positive(self, "recovery_time")


def augment(sample: Sample, config: Augmentation, random: np.random.Generator, perturb: bool = True) -> Sample:
    """A changed copy of a single window. Without `perturb`, it is only mirrored and cut short."""
    scene, future = sample
    agents, past = scene.history_valid.shape[1:]
    first_seen = random.integers(past, size=agents)
    late = (random.random(agents) < config.late_share) & (np.arange(agents) > 0)
    seen = np.arange(past) >= np.where(late, first_seen, 0)[:, None]
    sample = scene.replace(history_valid=scene.history_valid & torch.from_numpy(seen)), future
    if perturb and random.random() < config.perturbed_share:
        scales = (config.ego_offset, config.ego_heading, config.ego_speed)
        offset, turn, speed = (random.standard_normal(3).clip(-2.5, 2.5) * scales).tolist()
        sample = perturbed(sample, offset, turn, speed, config.recovery_time)
    if perturb and config.sparse_share and random.random() < config.sparse_share:
        sample = with_tracks_missing(sample, random)
    if perturb and config.unlit_share and random.random() < config.unlit_share:
        sample = with_unseen_lights(sample)
    if perturb and config.parked_share and random.random() < config.parked_share:
        sample = with_parked_cars(sample, random)
    if perturb and config.noisy_share and random.random() < config.noisy_share:
        sample = _noisy(sample[0], config, random), sample[1]
    return mirrored(sample) if random.random() < config.mirrored_share else sample


def _noisy(scene: Scene, config: Augmentation, random: np.random.Generator) -> Scene:
    greatest = config.position_noise, config.speed_noise, config.heading_noise, config.map_noise
    position, speed, heading, of_map = random.random(4) * greatest
    scene = with_tracker_errors(scene, np.array([position, position, speed, heading]), random)
    return with_map_shifted(scene, of_map * random.standard_normal(2))


def mirrored(sample: Sample) -> Sample:
    """Left and right exchanged."""
    scene, future = sample
    flip = scene.history.new_tensor([1.0, -1.0, 1.0, -1.0])
    route = scene.route.replace(pose=scene.route.pose * flip[[0, 1, 3]], room=scene.route.room.flip(-1))
    if (rules := route.rules) is not None:
        swapped = [0, 2, 1]  # the lanes are the ego's, the left one and the right one
        rules = rules.replace(
            lane_offset=-rules.lane_offset[:, swapped],
            lane_use=rules.lane_use[:, swapped],
            lane_reach=rules.lane_reach[:, swapped],
            oncoming_room=rules.oncoming_room.flip(-1),
        )
        route = route.replace(rules=rules)
    lanes = scene.lanes.replace(points=scene.lanes.points * flip[:2])
    scene = scene.replace(history=scene.history * flip, lanes=lanes, route=route)
    return scene, future.replace(states=future.states * flip)


def perturbed(sample: Sample, offset: float, turn: float, speed: float, recovery_time: float) -> Sample:
    """The ego's whole past moved aside, turned and sped up. In its future the changes die away without a jump."""
    scene, future = sample
    past, pace = scene.history.shape[2], max(float(scene.state[0, 0, 2]), 0.0)
    effect = min(pace / _FULL_EFFECT_SPEED, 1.0)
    offset, turn, speed = effect * offset, effect * turn, effect * speed
    times = scene.dt * torch.arange(1 - past, future.valid.shape[2] + 1, dtype=scene.history.dtype)
    later = times.clamp(min=0)
    fading, drift = torch.exp(-later / recovery_time), pace * turn + offset * (times > 0) / recovery_time
    along = speed * (times - later + recovery_time * (1 - fading))
    across = (offset + drift * times) * fading
    sideways = (drift - (offset + drift * times) * (times > 0) / recovery_time) * fading
    states = torch.cat([scene.history[0, 0], future.states[0, 0]])
    change = [
        *to_frame(along, across, -states[:, 3]),
        speed * fading,
        sideways / states[:, 2].clamp(min=max(pace, 0.1)),
    ]
    states = states + torch.stack(change, -1)
    scene = scene.replace(history=_with_ego(scene.history, states[:past]))
    return scene, future.replace(states=_with_ego(future.states, states[past:]))


def _with_ego(states: Tensor, ego: Tensor) -> Tensor:
    return torch.cat([ego[None, None], states[:, 1:]], 1)
