"""What `steps.py` and `agreement.py` measure. It uses only what every release has, since it runs under each."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import torch

from benchmarks import workload
from ijp_torch import Future, JointPlanner, KinematicPredictor, LossWeights, PlannerConfig, Prediction, Scene
from ijp_torch.datasets.samples import collate_samples
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.training.losses import planning_losses

_BATCH, _BATCHES = 16, 4
_EVERY_LOSS = LossWeights(ego_conditioned=1.0, class_choice=1.0, progress=1.0)
Batch = tuple[Scene, Future, Prediction]


def _batches(data: str, size: int, count: int) -> list[Batch]:
    found = workload.windows(data, _BATCH * _BATCHES)
    cut = [
        collate_samples([found[own % len(found)] for own in range(first, first + size)])
        for first in range(0, size * count, size)
    ]
    return [(scene, future, KinematicPredictor()(scene)) for scene, future in cut]


def _milliseconds(step: Callable[[Batch], object], batches: list[Batch]) -> list[float]:
    """Of each batch, the median of five."""
    step(batches[0])
    return [1e3 * median(workload.timed(lambda own=own: step(own))[1] for _ in range(5)) for own in batches]


def _megabytes(key: str) -> float:
    return int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _trained_through(planner: JointPlanner, batch: Batch) -> None:
    """From the prediction to five planning losses, which reach every class, and back."""
    scene, future, prediction = batch
    leaves = {name: getattr(prediction, name).clone().requires_grad_() for name in ("states", "logits")}
    plan = planner(scene, prediction.replace(**leaves))
    sum(planning_losses(scene, future, plan, _EVERY_LOSS, planner.config.mode_threshold).values()).backward()


@torch.no_grad()
def planning(data: str) -> dict[str, float]:
    """Steps without gradient: the median of 24 single scenes, and the mean of four batches of 16."""
    planner = JointPlanner()
    single, batched = (
        _milliseconds(lambda batch: planner(batch[0], batch[2]), _batches(data, *own))
        for own in ((1, 24), (_BATCH, _BATCHES))
    )
    return {"one_scene_ms": median(single), "batch_ms": sum(batched) / _BATCHES}


def passes(data: str) -> dict[str, float]:
    """The forward and backward pass on four batches of 16, and how far those raise the process's peak of memory."""
    planner, batches = JointPlanner(), _batches(data, _BATCH, _BATCHES)
    _trained_through(planner, _batches(data, 1, 1)[0])  # loads all code
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, times = _megabytes("VmRSS"), _milliseconds(lambda batch: _trained_through(planner, batch), batches)
    return {"pass_ms": sum(times) / _BATCHES, "pass_mb": _megabytes("VmHWM") - before}


def first_use(data: str) -> dict[str, float]:
    """Seconds until a first plan, and from then until a first gradient."""
    (batch,), start = _batches(data, 1, 1), time.perf_counter()
    planner = JointPlanner()
    with torch.no_grad():
        planner(batch[0], batch[2])
    planned = time.perf_counter()
    _trained_through(planner, batch)
    return {"first_plan_s": planned - start, "first_gradient_s": time.perf_counter() - planned}


def outcomes(data: str, path: str) -> dict[str, float]:
    """Store the plans of 64 scenes, and their gradients in the prediction and in the weights, scene by scene.

    The kinematic futures are bent by some centimetres, and the weights moved, since both are otherwise full of ties.
    """
    torch.manual_seed(0)
    planner, found = JointPlanner(PlannerConfig(solver=SolverConfig(tolerance=1e-10))).double(), []
    for parameter in planner.parameters():
        torch.nn.init.normal_(parameter, std=0.05)
    for scene, _, prediction in _batches(data, 1, _BATCH * _BATCHES):
        states = prediction.states.double()
        bend = torch.randn_like(states[..., :1, :]) * states.new_tensor([0.05, 0.05, 0.05, 0.005])
        states = (states + bend * torch.linspace(0.05, 1, scene.horizon)[:, None] ** 2).requires_grad_()
        classes = planner(scene.to(torch.float64), Prediction(states, prediction.logits.double())).classes
        weights = torch.linspace(0.5, 1.5, classes.states.numel(), dtype=torch.float64).view_as(classes.states)
        loss = (weights * classes.states)[:, :, 0].sum() + classes.merit.log1p().sum()
        by_states, *by_weights = torch.autograd.grad(loss, [states, *planner.parameters()])
        found.append({"plans": classes.states.detach(), "prediction": by_states, "weights": torch.cat(by_weights)})
    torch.save(found, path)
    return {}
