"""A call under `torch.compile`: its padding, and compiling its stages alone. `fixed_sizes.py` is the way to use it."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
import torch._functorch.config
import torch._inductor.config
from torch import Tensor
from torch._C._dynamo.eval_frame import set_eval_frame

from ijp_torch.core.stages import COMPILER
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import SceneConfig

_AGENTS, _LANE_PIECES = SceneConfig().max_agents, SceneConfig().max_lane_pieces
"""Sizes are rounded up to multiples of the most that a scene has by default."""

_SETTINGS = (
    # Another batch size gets graphs of its own. General ones would take many times as long to compile.
    (torch._dynamo.config, "automatic_dynamic_shapes", False),
    # Vectorised C++ for float64 and booleans is several times as long, and not always valid. GPUs are not affected.
    (torch._inductor.config, "cpp.simdlen", 1),
    # So that the backward pass is compiled with these settings too.
    (torch._functorch.config, "force_non_lazy_backward_lowering", True),
)


@torch.compiler.disable(recursive=False)
def call_padded(function: Callable[..., Any], scene: Scene, *others: Any) -> Any:
    """Only the stages within `function` are compiled."""
    hook = set_eval_frame(None)  # how the user's `torch.compile`, with its back end and options, meets functions
    token = COMPILER.set(partial(_under, hook))
    try:
        with ExitStack() as patches:
            for settings, name, value in _SETTINGS:
                if hasattr(settings, name):  # older versions of torch lack the last
                    patches.enter_context(settings.patch(name, value))
            return _with_agents(function(*_padded(scene, others)), scene.history.shape[1])
    finally:
        COMPILER.reset(token)
        set_eval_frame(hook)


def _under(hook: Any, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    before = set_eval_frame(hook)
    try:
        return function(*arguments, **keywords)
    finally:
        set_eval_frame(before)


@torch.compiler.disable
def call_uncompiled(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Nothing is compiled."""
    return function(*arguments, **keywords)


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
