"""The tail of a prediction: each agent's acceleration in each second after the plan."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.world.scene import Future, Scene


def recorded_tail(
    scene: Scene, future: Future
) -> tuple[Float[Tensor, "batch agent second"], Bool[Tensor, "batch agent second"]]:
    """For the whole seconds by which a future outlasts the plan, and which were recorded. The others hold zero."""
    later = future.valid.shape[2] - scene.horizon
    seconds = max(int(later * scene.dt + 1e-6), 0)
    if not seconds or scene.dt > 1:
        return future.states.new_zeros(*scene.valid.shape, 0), future.valid[..., :0]
    marks = [scene.horizon - 1 + round(second / scene.dt) for second in range(seconds + 1)]
    steps = torch.tensor(marks, device=future.valid.device)
    speeds, valid = future.states[:, :, steps, 2], future.valid[:, :, steps]
    recorded = valid[..., 1:] & valid[..., :-1]
    return (speeds.diff() / (scene.dt * steps.diff())).where(recorded, 0.0), recorded
