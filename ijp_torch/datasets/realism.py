"""What recordings of real streets have, and clean or simulated windows lack: errors, gaps, and parked cars."""

import numpy as np
import torch

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.datasets.samples import Sample
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind
from ijp_torch.world.windows import SceneConfig

_LONGEST_CORRELATION = 1.0
"""Of a tracker's errors [s]."""
_MOST_PARKED = 6
_BESIDE_THE_LANE, _CLEAR_OF_LANES, _CLEAR_OF_OTHERS = (2.6, 7.0), 2.5, 5.0
"""A parked car's centre is so far from its lane's centre line, and at least so far from any, and from anyone [m]."""
_NOSE_FIRST_SHARE = 0.25
_STANDING, _IN_LINE, _HALF_A_LANE = 0.3, 12.0, 1.8
"""A slower vehicle stands [m/s]. It is first in line if nobody is this near ahead, and this near to its axis [m]."""


def with_tracker_errors(scene: Scene, deviations: np.ndarray, random: np.random.Generator) -> Scene:
    """A stationary Gauss-Markov process, of any correlation time, on the past of all who can move but the ego.

    Args:
        deviations: Of x, y, speed and heading.
    """
    errors = random.standard_normal(scene.history.shape)
    kept = np.exp(-scene.dt / (_LONGEST_CORRELATION * (1 - random.random())))
    for step in range(1, errors.shape[2]):
        errors[:, :, step] = kept * errors[:, :, step - 1] + np.sqrt(1 - kept**2) * errors[:, :, step]
    errors[:, 0] = 0.0
    tracked = scene.history_valid & (scene.kind != int(Kind.STATIC))[..., None]
    return scene.replace(history=scene.history + keep(tracked, torch.from_numpy(errors * deviations).to(scene.history)))


def with_map_shifted(scene: Scene, shift: np.ndarray) -> Scene:
    """The lanes lie beside the tracks. The ego's route stays."""
    points = scene.lanes.points
    return scene.replace(lanes=scene.lanes.replace(points=points + torch.from_numpy(shift).to(points)))


def with_tracks_missing(sample: Sample, random: np.random.Generator) -> Sample:
    """Any share of the others is not tracked. The rest then also stand and slow for reasons that do not show."""
    scene, future = sample
    tracked = random.random(scene.valid.shape[1]) < random.random() ** 2
    tracked[0] = True
    mask = torch.from_numpy(tracked)[:, None]
    return scene.replace(history_valid=scene.history_valid & mask), future.replace(valid=future.valid & mask)


def with_unseen_lights(sample: Sample) -> Sample:
    """No lane shows a red light, and whoever stands first in line is held there, unless someone would run into it."""
    scene, future = sample
    state, others = scene.state[0], ~torch.eye(scene.valid.shape[1], dtype=torch.bool)
    apart = state[None] - state[:, None]
    along, across = to_frame(apart[..., 0], apart[..., 1], state[:, None, 3])
    follows = ((along > 0) & (along < _IN_LINE) & (across.abs() < _HALF_A_LANE) & scene.valid).any(1)
    distances = (future.states[0, None, :, :, :2] - state[:, None, None, :2]).norm(dim=-1)
    is_passed = ((distances < _CLEAR_OF_OTHERS) & future.valid & others[..., None]).flatten(1).any(1)
    stands = ((scene.history[0, ..., 2].abs() < _STANDING) | ~scene.history_valid[0]).all(1)
    held = stands & ~follows & ~is_passed & scene.valid[0] & (scene.kind[0] == int(Kind.VEHICLE))
    states = future.states.where(~held[:, None, None], (state * state.new_tensor([1, 1, 0, 1]))[:, None])
    lanes = scene.lanes.replace(ends_at_red=torch.zeros_like(scene.lanes.ends_at_red))
    return scene.replace(lanes=lanes), future.replace(states=states)


def with_parked_cars(sample: Sample, random: np.random.Generator) -> Sample:
    """Some more vehicles, which stand beside the lanes throughout, where nobody passes."""
    scene, future = sample
    places = _parking_places(sample, min(_MOST_PARKED, SceneConfig.max_agents - scene.valid.shape[1]), random)
    if not len(places):
        return sample
    parked = torch.from_numpy(places).to(scene.history)[None, :, None]

    def joined(tensor: torch.Tensor, added: torch.Tensor | float) -> torch.Tensor:
        added = torch.as_tensor(added, dtype=tensor.dtype)
        return torch.cat([tensor, added.expand(1, len(places), *tensor.shape[2:])], 1)

    scene = scene.replace(
        history=joined(scene.history, parked),
        history_valid=joined(scene.history_valid, True),
        size=joined(scene.size, torch.tensor(DEFAULT_SIZE[Kind.VEHICLE])),
        kind=joined(scene.kind, int(Kind.VEHICLE)),
    )
    return scene, future.replace(states=joined(future.states, parked), valid=joined(future.valid, True))


def _parking_places(sample: Sample, tries: int, random: np.random.Generator) -> np.ndarray:
    """Rows of states."""
    scene, future = sample
    pieces = scene.lanes.points[0, scene.lanes.valid[0]].double().numpy()
    starts, spans = pieces[:, :-1].reshape(-1, 2), np.diff(pieces, axis=1).reshape(-1, 2)
    taken = torch.cat([scene.history[scene.history_valid], future.states[future.valid]])[:, :2].numpy()
    places = []
    for segment in random.integers(len(starts), size=tries) if tries > 0 and len(starts) else ():
        heading = np.arctan2(spans[segment, 1], spans[segment, 0])
        aside = random.choice([-1, 1]) * random.uniform(*_BESIDE_THE_LANE)
        centre = starts[segment] + aside * np.array([-np.sin(heading), np.cos(heading)])
        shares = ((centre - starts) * spans).sum(1) / np.square(spans).sum(1).clip(1e-9)
        to_lanes = np.hypot(*(starts + shares.clip(0, 1)[:, None] * spans - centre).T).min()
        if to_lanes > _CLEAR_OF_LANES and np.hypot(*(taken - centre).T).min() > _CLEAR_OF_OTHERS:
            across = abs(aside) > _CLEAR_OF_OTHERS and random.random() < _NOSE_FIRST_SHARE
            places.append([*centre, 0.0, heading + np.sign(aside) * np.pi / 2 * across])
            taken = np.vstack([taken, centre])
    return np.array(places)
