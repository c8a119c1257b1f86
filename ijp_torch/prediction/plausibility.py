"""Noticing a prediction that does not fit its scene, as when it was left in another frame, and naming the cause.

One odd agent proves nothing, since trackers err too. A slip in the code affects most of those that could show it.
"""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Scene

_FIRST_CALLS, _PERIOD = 8, 32
"""So many calls are checked, and then one in so many. A check waits for a GPU."""
_MOST_SCENES = 16
_SOON, _LATER = 0.45, 1.5
"""The times at which the start of a future is judged, and up to which its speeds and headings are [s]."""
_SLACK, _HARDEST = 1.0, 10.0
"""Nobody departs further from constant velocity than by this [m], and by this acceleration [m/s^2]."""
_FAR, _MOVING = 5.0, 2.0
"""An agent's frame differs clearly from the scene's at this distance [m]. It clearly moves at this speed [m/s]."""
_SPEED_RATIO, _HEADING_ERROR = 1.35, 0.6
"""Speeds fit positions to within this factor, and headings to within this angle [rad]."""
_ALIKE = 0.25
"""Two factors on the distance that agents cover are the same to within this."""
_REMEDY = "Prediction.from_marginals builds a prediction from positions alone"


class PredictionWatch:
    """Looks at some of the predictions that one planner is given, and warns of the first wrong one."""

    def __init__(self) -> None:
        self._calls, self._has_warned = 0, False

    def __call__(self, scene: Scene, prediction: Prediction) -> None:
        """Their shapes must fit."""
        self._calls += 1
        is_due = self._calls <= _FIRST_CALLS or self._calls % _PERIOD == 0
        if (
            is_due
            and not self._has_warned
            and _can_be_read(prediction.states)
            and (cause := fault_of(scene, prediction))
        ):
            self._has_warned = True
            warnings.warn(f"the prediction does not fit its scene, and the plan will be wrong: {cause}", stacklevel=2)


class _Tracks(NamedTuple):
    """The other agents of some scenes, in their likeliest futures. Points are complex numbers."""

    place: np.ndarray
    speed: np.ndarray
    direction: np.ndarray
    """Each (agent, instant), from the present on."""
    dt: float

    def step_at(self, time: float) -> int:
        """The nearest that there is, after the present."""
        return min(max(round(time / self.dt), 1), self.place.shape[1] - 1)


def fault_of(scene: Scene, prediction: Prediction) -> str:
    """The likely cause if a prediction is evidently wrong, else nothing."""
    tracks = _tracks(scene, prediction)
    with np.errstate(all="ignore"):
        return _fault_of_start(tracks) or _fault_of_motion(tracks)


def _can_be_read(tensor: Tensor) -> bool:
    """Not under `torch.func`, in a trace, or while a CUDA graph is recorded."""
    is_wrapped = hasattr(torch.func, "debug_unwrap") and torch.func.debug_unwrap(tensor) is not tensor
    is_recorded = tensor.is_cuda and torch.cuda.is_current_stream_capturing()
    return type(tensor) in (Tensor, torch.nn.Parameter) and not (is_wrapped or is_recorded or tensor.is_meta)


def _tracks(scene: Scene, prediction: Prediction) -> _Tracks:
    def read(tensor: Tensor) -> np.ndarray:
        return np.array(tensor[:_MOST_SCENES].detach().cpu().double().numpy())

    steps, mode = round(_LATER / scene.dt) + 1, read(prediction.logits).argmax(1)
    future = read(prediction.states[:, :, :, :steps])[np.arange(len(mode)), mode]
    states = np.concatenate([read(scene.state)[:, :, None], future], 2)
    # One who has only just been seen may have no speed yet.
    counts = read(scene.history_valid[:, :, -2:]).all(-1) & np.isfinite(states).all((2, 3))
    if future.any():  # zeros then stand for what was not recorded
        counts &= future.any(-1).all(-1)
    x, y, speed, heading = np.moveaxis(states[:, 1:][counts[:, 1:]], -1, 0)
    return _Tracks(x + 1j * y, speed, np.exp(1j * heading), scene.dt)


def _most(shows: np.ndarray, could_show: np.ndarray, least: int = 1, share: float = 0.5) -> bool:
    count = int((shows & could_show).sum())
    return count >= least and count > share * int(could_show.sum())


def _fault_of_start(tracks: _Tracks) -> str:
    step = tracks.step_at(_SOON)
    time, start, reached = step * tracks.dt, tracks.place[:, 0], tracks.place[:, step]
    way, slack = tracks.speed[:, 0] * time, _SLACK + _HARDEST * time**2 / 2
    miss = abs(reached - start - way * tracks.direction[:, 0])
    is_off, is_far = miss > slack, abs(start) > _FAR
    from_origin = np.minimum(abs(reached - way), abs(reached - way * tracks.direction[:, 0]))  # turned, or only moved
    if _most(is_off & (from_origin < slack) & (from_origin < miss / 2), is_far):
        return (
            "the agents' futures start at the origin, so they seem to be in each agent's own frame. They must be in "
            f"the scene's. {_REMEDY}, with frame='agent'"
        )
    if _most(miss > slack + 2 * abs(way), is_far | is_off):
        return (
            "the agents' futures start far from where they are. Are they in the map's frame, moved to the scene's "
            "twice (frame='agent' for frame='scene'), or in another order than the scene's agents?"
        )
    # A slip stretches or turns everybody's way alike. A tracker's errors do not.
    is_fast, factor = abs(way) > slack, (reached - start) / (way * tracks.direction[:, 0])
    usual = np.median(factor.real[is_fast]) + 1j * np.median(factor.imag[is_fast]) if is_fast.any() else 1
    if _most(is_off & (abs(factor - usual) < _ALIKE), is_fast, least=3):
        return (
            "the agents' futures do not continue their present velocities. Is their step another than the scene's "
            f"{tracks.dt:g} s or the given dt, are x and y swapped or scaled, or is the predictor untrained?"
        )
    return ""


def _fault_of_motion(tracks: _Tracks) -> str:
    step = tracks.step_at(_LATER)
    moved = (tracks.place[:, step] - tracks.place[:, 0]) / (step * tracks.dt)
    speed, direction = tracks.speed[:, 1 : step + 1], tracks.direction[:, 1 : step + 1]
    pace, moves = abs(speed).mean(1), abs(moved) > _MOVING
    if _most(pace < 0.1 * abs(moved), moves):
        return f"the agents move, but their speeds are zero. States are x, y, speed and heading. {_REMEDY}"
    # The present speed counts for half a step, and so does the last.
    pace = pace + (abs(tracks.speed[:, 0]) - abs(speed[:, -1])) / (2 * step)
    differs = abs(np.log(pace / abs(moved))) > np.log(_SPEED_RATIO)
    if _most(differs & (abs(pace - abs(moved)) > _MOVING / 2), moves | (pace > _MOVING), least=3):
        return (
            f"the speeds do not fit the positions. States are x, y, speed [m/s] and heading, {tracks.dt:g} s apart: "
            f"are columns swapped, or is the step or a unit another? {_REMEDY}"
        )
    astray = abs(np.angle(direction * np.sign(speed) / moved[:, None])).mean(1) > _HEADING_ERROR
    carries_on = (tracks.speed[:, 0] * tracks.direction[:, 0] / moved).real > 0.5  # else its track may have jumped
    if _most(astray, moves & carries_on, least=2, share=0.3):
        return (
            "the headings do not point where the agents move. They must be in radians, and in the scene's frame. "
            + _REMEDY
        )
    return ""
