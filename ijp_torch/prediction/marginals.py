"""From modes by agent, of positions only, to the joint futures that the planner takes."""

from numbers import Integral

import torch
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import keep, spread
from ijp_torch.prediction.joint_modes import joint_modes
from ijp_torch.world.dynamics import keep_velocity
from ijp_torch.world.geometry import soft_norm
from ijp_torch.world.scene import Scene
from ijp_torch.world.smoothing import at_scene_steps, check_sampling, in_agent_frames, smoothed_states


def joint_futures(
    scene: Scene,
    positions: Tensor,
    logits: Tensor,
    scales: Tensor | None,
    predicted: Tensor | None,
    dt: float,
    frame: str,
    modes: int,
) -> tuple[Tensor, Tensor, Tensor | None]:
    """The `states`, `logits` and `scales` of `Prediction.from_marginals`, which explains the arguments."""
    check_sampling(dt, frame)
    _check_shapes(scene, positions, logits, scales, predicted)
    if not (isinstance(modes, Integral) and modes >= 1):
        raise InputError(f"modes is {modes!r}; it must be a whole number of 1 or more")
    with torch.autocast(positions.device.type, enabled=False):
        dtype = torch.promote_types(torch.promote_types(scene.history.dtype, positions.dtype), torch.float32)
        scene = scene.to(dtype).sanitised()[0]
        known = scene.valid if predicted is None else scene.valid & predicted.bool()
        only_first = constant([0.0] + [-torch.inf] * (logits.shape[2] - 1), scene.history)
        logits = logits.to(dtype).where(known[..., None], only_first)
        is_used = known[..., None] & (logits != -torch.inf)
        # What is not used may be NaN, and is replaced first so that it reaches no gradient either.
        states = smoothed_states(scene, in_agent_frames(scene, keep(is_used, positions.to(dtype)), frame), dt)
        states = states.where(spread(is_used, states), keep_velocity(scene.state, scene.horizon, scene.dt)[:, :, None])
        choice, joint_logits = joint_modes(scene, states, logits, int(modes))
        joint = states.take_along_dim(choice[..., None, None], 2).transpose(1, 2)
        if scales is not None:
            likeliest = keep(is_used, scales.to(dtype)).take_along_dim(choice[:, :, :1, None, None], 2)[:, :, 0]
            scales = _along_and_across(scene, likeliest, joint[:, 0, :, :, 3], dt, frame)
        return joint, joint_logits, scales


def _along_and_across(scene: Scene, scales: Tensor, heading: Tensor, dt: float, frame: str) -> Tensor:
    """Scales along the axes of a frame, as those along and across each step's heading."""
    if scales.device.type == "cpu" and not torch.compiler.is_compiling() and bool((scales < 0).any()):
        raise InputError("scales has a negative entry; it must hold standard deviations, not their logarithms")
    scales = scales.where(scales >= 0, torch.nan)  # to look would be to wait for a GPU; the plan's status tells
    x, y = at_scene_steps(scene, scales.expand(-1, -1, -1, 2), dt).unbind(-1)
    turn = heading - scene.state[..., 3:] if frame == "agent" else heading
    cos, sin = turn.cos(), turn.sin()
    return torch.stack([soft_norm(x * cos, y * sin, 1e-6), soft_norm(x * sin, y * cos, 1e-6)], -1)


def _check_shapes(
    scene: Scene, positions: Tensor, logits: Tensor, scales: Tensor | None, predicted: Tensor | None
) -> None:
    scene.validate()
    for name, value in {"positions": positions, "logits": logits, "scales": scales, "predicted": predicted}.items():
        if not isinstance(value, Tensor) and (value is not None or name in ("positions", "logits")):
            raise InputError(f"{name} is a {type(value).__name__}; it must be a tensor")
        if value is not None and value.device != scene.history.device:
            raise InputError(f"{name} is on {value.device}, and the scene on {scene.history.device}")
    (batch, agents), shape = scene.valid.shape, tuple(positions.shape)
    if len(shape) != 5 or 0 in shape or shape != (batch, agents, shape[2], shape[3], 2):
        raise InputError(f"positions has shape {shape}; it must be ({batch}, {agents}, modes, time, 2)")
    if logits.shape != shape[:3]:
        raise InputError(f"logits has shape {tuple(logits.shape)}; it must be {shape[:3]}")
    if scales is not None and scales.shape not in (shape, (*shape[:4], 1)):
        raise InputError(f"scales has shape {tuple(scales.shape)}; it must be {shape}, or end in 1")
    if predicted is not None and predicted.shape != (batch, agents):
        raise InputError(f"predicted has shape {tuple(predicted.shape)}; it must be {(batch, agents)}")
