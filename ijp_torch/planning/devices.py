"""Checking a GPU before planning on it. The kernels are compiled for CUDA in CI, but were never run on it there."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.interface import Prediction
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.world.dynamics import keep_velocity
from ijp_torch.world.scene import LanePieces, RoutePath, Scene

_CPU = torch.device("cpu")
_AGREEMENT = 1e-5
"""Relative to the largest value, of plans and of gradients."""
_checked: dict[torch.device, torch.device] = {}


def checked_device(device: torch.device, plan: Callable[..., Plan]) -> torch.device:
    """The device itself if `plan` gives on it what it gives on the CPU. If not, the CPU, with one warning."""
    if device.type == "cpu":
        return device
    if device not in _checked:
        fault = _fault_of(device, plan)
        if fault:
            warnings.warn(f"ijp-torch plans on the CPU, and copies from and to {device}: {fault}", stacklevel=2)
        _checked[device] = _CPU if fault else device
    return _checked[device]


def _fault_of(device: torch.device, plan: Callable[..., Plan]) -> str:
    if device.type != "cuda" or torch.version.hip:
        return "its kernels run on NVIDIA's GPUs alone"
    expected = _probe(_CPU, plan)
    try:
        found = _probe(device, plan)
    except torch.OutOfMemoryError:
        raise  # that says nothing of the kernels
    except Exception as error:  # Warp and the driver raise many kinds
        return f"a trial there ended with {type(error).__name__}: {error}"
    for name, right in expected.items():
        difference = float((found[name] - right).abs().max() / right.abs().max())
        if not difference < _AGREEMENT:
            return f"in a trial there, the {name} differed from the CPU's by a share of {difference:.2g}"
    return ""


def _probe(device: torch.device, plan: Callable[..., Plan]) -> dict[str, Tensor]:
    """The solver is numba's on both sides, so that the kernels alone are compared."""
    config = PlannerConfig(solver=SolverConfig("numba"))
    with torch.inference_mode(False), torch.enable_grad(), torch.autocast(device.type, enabled=False):
        with _CPU:
            scene, weights = _small_scene(), LearnedWeights(config.weights, config.ranges, False, None)
        scene = scene.to(device)
        states = keep_velocity(scene.state, scene.horizon, scene.dt)[:, None].requires_grad_()
        prediction = Prediction(states, states.new_zeros(1, 1))
        classes = plan(scene, prediction, None, scene.valid[:, 0], weights, config, None).classes
        (gradient,) = torch.autograd.grad(classes.states[:, :, 0].sum() + classes.merit.sum(), states)
    return {"plan": classes.states.detach().cpu(), "merit": classes.merit.detach().cpu(), "gradient": gradient.cpu()}


def _small_scene() -> Scene:
    """Two lanes in a gentle bend, with a slow car ahead, one behind and one coming up beside the ego."""
    states = [[0.0, 0.1, 9.0, 0.01], [17.0, 0.5, 4.0, 0.04], [-11.0, 0.2, 9.5, -0.02], [-9.0, 3.7, 9.2, -0.01]]
    history = torch.tensor(states, dtype=torch.float64)[None, :, None]
    x = 2.0 * torch.arange(-10, 40, dtype=torch.float64) + 0.3
    pose, never = torch.stack([x, 1e-3 * x**2, 2e-3 * x], -1)[None], history.new_full((1, 2), torch.inf)
    room, limit = history.new_tensor([5.4, 1.8]).repeat(1, len(x), 1), torch.full_like(x, 10.0)[None]
    lane = torch.ones(1, 1, dtype=torch.bool)
    return Scene(
        history=history,
        history_valid=torch.ones(1, len(states), 1, dtype=torch.bool),
        size=history.new_tensor([4.5, 1.8]).repeat(1, len(states), 1),
        kind=torch.zeros(1, len(states), dtype=torch.long),
        lanes=LanePieces(pose[:, None, 10:40:5, :2], lane, limit[:, :1], ~lane),
        route=RoutePath(pose, room, limit, never, spacing=2.0, ego_index=10),
        dt=0.15,
        horizon=20,
        frames=(),
    )
