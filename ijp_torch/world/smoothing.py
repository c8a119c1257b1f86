"""States at a scene's steps, from future positions alone that are noisy and have a step and a horizon of their own.

Differences of neighbouring positions would turn 5 cm of noise at 10 Hz into 0.7 m/s, and spin a standing car about.
So positions and velocities are those of a smoothing spline, which is a fixed linear map of the positions. The heading
follows the velocity only as far as the agent moves.
"""

import math
from functools import lru_cache
from numbers import Real

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.errors import InputError
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import SAME_TIME, Kind

_POSITION_NOISE, _SPEED_NOISE = 0.05, 0.3
"""What the spline expects of the given positions [m], and of the present velocity [m/s]."""
_ACCELERATION_NOISE = 0.7
"""And how far it expects a velocity to wander in a second [m/s]."""
_STEERING_SPEED, _WALKING_SPEED = 1.5, 0.3
"""Well below these speeds a vehicle and a pedestrian keep their headings [m/s]."""
_FRAMES = ("agent", "scene")


def check_sampling(dt: object, frame: object) -> None:
    """Refuse a step or a frame that positions cannot be given in."""
    if not (isinstance(dt, Real) and 0 < float(dt) < math.inf):
        raise InputError(f"dt is {dt!r}; it must be the seconds between two positions, above 0")
    if frame not in _FRAMES:
        raise InputError(f"frame is {frame!r}; it must be 'agent' or 'scene'")


def in_agent_frames(
    scene: Scene, positions: Float[Tensor, "batch agent mode time 2"], frame: str
) -> Float[Tensor, "batch agent mode time 2"]:
    """Relative to each agent's present place, with x along its present heading."""
    if frame == "agent":
        return positions
    x, y, _, heading = scene.state[:, :, None, None].unbind(-1)
    return torch.stack(to_frame(positions[..., 0] - x, positions[..., 1] - y, heading), -1)


def smoothed_states(
    scene: Scene, positions: Float[Tensor, "batch agent mode given 2"], dt: float
) -> Float[Tensor, "batch agent mode time 4"]:
    """States in the scene's frame, from positions in the agents' frames. After the last, agents keep their velocity."""
    spline = _spline_like(float(dt), positions.shape[3], scene.dt, scene.horizon, positions.dtype, positions.device)
    return _states(scene, spline @ _departures(scene, positions, dt))


def smoothed_states_with_gaps(
    scene: Scene, positions: Float[Tensor, "batch agent given 2"], seen: Bool[Tensor, "batch agent given"], dt: float
) -> Float[Tensor, "batch agent time 4"]:
    """The same for one future, of which only some positions are known. It waits for a GPU."""
    patterns = map(tuple, seen.flatten(0, 1).tolist())
    splines = np.stack([_spline(float(dt), pattern, scene.dt, scene.horizon) for pattern in patterns])
    departures = _departures(scene, positions[:, :, None], dt).where(seen[:, :, None, :, None], 0.0)
    return _states(scene, torch.from_numpy(splines).to(positions).unflatten(0, (*seen.shape[:2], 1)) @ departures)[
        :, :, 0
    ]


def at_scene_steps(scene: Scene, values: Float[Tensor, "*batch given column"], dt: float) -> Tensor:
    """Linear between the given instants, and constant before the first and after the last."""
    count = values.shape[-2]
    places = [min(max(step * scene.dt / dt - 1, 0), count - 1) for step in range(1, scene.horizon + 1)]
    before = constant([int(place + SAME_TIME) for place in places], values, torch.int64)
    after = constant([math.ceil(place - SAME_TIME) for place in places], values, torch.int64)
    share = constant([[place - int(place + SAME_TIME)] for place in places], values)
    return torch.lerp(values.index_select(-2, before), values.index_select(-2, after), share)


def _times(dt: float, count: int, like: Tensor) -> Tensor:
    return dt * torch.arange(1, count + 1, dtype=like.dtype, device=like.device)


def _departures(scene: Scene, positions: Tensor, dt: float) -> Tensor:
    """From the positions that each agent would reach at its present velocity."""
    ahead = scene.state[:, :, None, 2:3] * _times(dt, positions.shape[3], positions)
    return torch.stack([positions[..., 0] - ahead, positions[..., 1]], -1)


def _states(scene: Scene, departures: Tensor) -> Tensor:
    """`departures` are those of the positions at the scene's steps, followed by those of the velocities."""
    x, y, speed, heading = scene.state[:, :, None, None].unbind(-1)
    position, velocity = departures.split(scene.horizon, -2)
    ahead, left = position[..., 0] + speed * _times(scene.dt, scene.horizon, position), position[..., 1]
    forwards, leftwards = velocity[..., 0] + speed, velocity[..., 1]
    turn = _turns(forwards, leftwards, (scene.kind == int(Kind.PEDESTRIAN))[:, :, None])
    dx, dy = to_frame(ahead, left, -heading)
    return torch.stack([x + dx, y + dy, to_frame(forwards, leftwards, turn)[0], heading + turn], -1)


def _turns(forwards: Tensor, leftwards: Tensor, walks: Tensor) -> Tensor:
    """The heading at each step, less the present one. A vehicle whose velocity turns round is reversing."""
    squared_speed = forwards.square() + leftwards.square()
    course = torch.atan2(leftwards, forwards.where(squared_speed > 1e-12, 1.0))
    threshold = torch.where(walks, constant(_WALKING_SPEED, course), _STEERING_SPEED)[..., None]
    trust = 1 - 1 / (1 + (squared_speed / threshold.square()).square())
    period = torch.where(walks, constant(2 * math.pi, course), math.pi)
    turns = [torch.zeros_like(course[..., 0])]
    for direction, share in zip(course.unbind(-1), trust.unbind(-1), strict=True):
        change = direction - turns[-1]
        turns.append(turns[-1] + share * (change - period * (change.detach() / period).round()))
    return torch.stack(turns[1:], -1)


@torch.compiler.disable
@lru_cache(maxsize=64)
def _spline_like(dt: float, count: int, step: float, horizon: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # autograd could not use it otherwise
        return torch.tensor(_spline(dt, (True,) * count, step, horizon), dtype=dtype, device=device)


@lru_cache(maxsize=1024)
def _spline(dt: float, seen: tuple[bool, ...], step: float, horizon: int) -> np.ndarray:
    """The matrix that takes the given positions to positions, and then velocities, at the scene's steps.

    It is the mean of a Gaussian process that starts at zero, and whose acceleration is white noise: a cubic spline.
    """
    given, wanted = dt * (1 + np.flatnonzero(seen)), step * np.arange(1, horizon + 1)[:, None]

    def covariance(times: np.ndarray) -> np.ndarray:
        earlier, later = np.minimum(times, given), np.maximum(times, given)
        return _SPEED_NOISE**2 * times * given + _ACCELERATION_NOISE**2 * earlier**2 * (3 * later - earlier) / 6

    earlier = np.minimum(wanted, given)
    of_velocities = _SPEED_NOISE**2 * given + _ACCELERATION_NOISE**2 * earlier * (given - earlier / 2)
    among_given = covariance(given[:, None]) + _POSITION_NOISE**2 * np.eye(len(given))
    spline = np.zeros((2 * horizon, len(seen)))
    spline[:, np.array(seen)] = np.linalg.solve(among_given, np.vstack([covariance(wanted), of_velocities]).T).T
    return spline
