"""Showing `torch.compile` the same shapes in every batch, however many agents and lanes its scenes have."""

from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import SceneConfig

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_AGENTS, _LANE_PIECES = SceneConfig().max_agents, SceneConfig().max_lane_pieces
"""Sizes are rounded up to multiples of the most that a scene has by default."""


def at_fixed_sizes(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Under the compiler, a function gets padded arguments. Elsewhere it stays as it is.

    Its first argument is a `Scene`, whose `frames` it must not need. Padding must not affect its result.
    """
    return partial(_call_padded, function) if torch.compiler.is_compiling() else function


def without_padding(scene: Scene) -> Scene:
    """A scene that was taken out of a batch, with only its own agents and lanes again."""
    (frame,), pieces = scene.frames, max(int(scene.lanes.valid.sum()), 1)
    lanes = scene.lanes.map(lambda tensor: tensor[:, :pieces])
    return _with_agents(scene.replace(lanes=lanes, frames=()), len(frame.agent_ids)).replace(frames=(frame,))


def _call_padded(function: Callable[..., Any], scene: Scene, *others: Any) -> Any:
    """The compiler sees nothing of the real sizes, since only uncompiled code looks at them."""
    padded = uncompiled(_padded)(scene, others)
    return uncompiled(_cut_back)(function(*padded), scene)


def _cut_back(result: Any, scene: Scene) -> Any:
    return _with_agents(result, scene.history.shape[1])


def _padded(scene: Scene, others: tuple) -> tuple:
    agents, pieces = scene.history.shape[1], scene.lanes.valid.shape[1]
    lanes = scene.lanes.map(lambda tensor: _resized(tensor, 1, _rounded_up(pieces, _LANE_PIECES)))
    values = _with_agents((scene.replace(lanes=lanes, frames=()), *others), _rounded_up(agents, _AGENTS))
    return tuple(map(_copied, values))


def _with_agents(value: Any, count: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_with_agents(part, count) for part in value)
    if not isinstance(value, TensorDataclass):
        return value
    fields = {name: _with_agents(part, count) for name, part in value.items()}
    for name, dimension in value._AGENT_DIMENSIONS.items():
        if fields[name] is not None:
            fields[name] = _resized(fields[name], dimension, count)
    return value.replace(**fields)


def _rounded_up(size: int, multiple: int) -> int:
    return max(size + -size % multiple, multiple)


def _resized(tensor: Tensor, dimension: int, size: int) -> Tensor:
    """Cut, or padded with zeros."""
    later = tensor.ndim - dimension - 1
    return torch.nn.functional.pad(tensor, (0, 0) * later + (0, size - tensor.shape[dimension]))


def _copied(value: Any) -> Any:
    """With the usual strides, since a graph is made for those too."""
    if isinstance(value, TensorDataclass):
        return value.map(_copied)
    return None if value is None else value.clone(memory_format=torch.contiguous_format)
