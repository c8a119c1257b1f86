"""Open-loop evaluation: one prediction and one plan per window, against what was recorded."""

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader
from torchmetrics import Metric

from ijp_torch.datasets.samples import WindowDataset, collate_windows
from ijp_torch.evaluation.planners import Planner
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.progress import with_progress
from ijp_torch.world.dynamics import roll_out
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scene import Future, Scene
from ijp_torch.world.tracks import Kind

Figures = dict[str, dict[str, float | None]]
"""By group and name; None where no sample had the figure."""

_BATCH_SIZE = 16
_NAMES = {
    "prediction": (
        "ade_top1",
        "fde_top1",
        "ade_constant_velocity",
        "fde_constant_velocity",
        "ade_best_of_{modes}_per_scene",
        "fde_best_of_{modes}_per_scene",
    ),
    "plan": ("ade", "fde", "collision_rate", "collision_rate_recorded", "ec_agent_ade", "failure_rate"),
}


def collides(states: Tensor, scene: Scene, future: Future) -> Tensor:
    """Whether an ego that drives `states` ever overlaps the recorded box of another agent."""
    gap = box_gap(states[:, None], scene.size[:, :1, None], future.states[:, 1:], scene.size[:, 1:, None])
    return ((gap < 0) & future.valid[:, 1:]).flatten(1).any(1)


class OpenLoopMetrics(Metric):
    """Running means. Prediction errors count every agent that can move and whose whole future was recorded."""

    totals: Tensor
    counts: Tensor

    def __init__(self) -> None:
        super().__init__()
        self._modes, size = 0, sum(map(len, _NAMES.values()))
        self.add_state("totals", torch.zeros(size, dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("counts", torch.zeros(size, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, scene: Scene, future: Future, prediction: Prediction, plan: Plan) -> None:
        """Add a batch."""
        self._modes = prediction.states.shape[1]
        whole = future.valid.all(-1) & scene.valid & (scene.kind != Kind.STATIC)
        errors = displacement(prediction.states, future.states[:, None])
        steady = roll_out(scene.state, torch.zeros_like(future.states[..., :2]), scene.dt)
        members = torch.arange(len(errors), device=errors.device)
        likeliest, baseline = (errors[members, prediction.logits.argmax(1)], displacement(steady, future.states))
        best = [
            part[members, part.where(whole[:, None], 0.0).sum(-1).argmin(1)]
            for part in (errors.mean(-1), errors[..., -1])
        ]
        joint, ego = displacement(plan.states, future.states), whole[:, 0]
        samples = [
            (part, whole)
            for part in (likeliest.mean(-1), likeliest[..., -1], baseline.mean(-1), baseline[..., -1], *best)
        ]
        samples += [(joint[:, 0].mean(-1), ego), (joint[:, 0, -1], ego)]
        samples += [(collides(states, scene, future), ego) for states in (plan.ego, future.states[:, 0])]
        samples += [(joint.mean(-1), whole & plan.joint), (~plan.ok, torch.ones_like(ego))]
        samples = [(values, mask & values.isfinite()) for values, mask in samples]
        self.totals += torch.stack([values.double().where(mask, 0.0).sum() for values, mask in samples])
        self.counts += torch.stack([mask.sum() for _, mask in samples])

    def compute(self) -> Tensor:
        """The means, in the order of `figures`."""
        return self.totals / self.counts

    def figures(self) -> Figures:
        """The means by name; lengths are in metres."""
        means = iter(None if mean.isnan() else float(mean) for mean in self.compute())
        return {
            group: {name.format(modes=self._modes): next(means) for name in names} for group, names in _NAMES.items()
        }


@torch.no_grad()
def evaluate_open_loop(predictor: nn.Module, planner: Planner, windows: WindowDataset, device: str = "cpu") -> Figures:
    """Predict and plan every window. A plan that failed counts like any other. The planner must be on `device`."""
    metrics = OpenLoopMetrics().to(device)
    predictor.to(device).eval()
    loader = DataLoader(windows, _BATCH_SIZE, collate_fn=collate_windows)
    for scene, future in with_progress(loader, "Evaluating", len(loader)):
        scene, future = scene.to(device), future.to(device)
        prediction = predictor(scene)
        metrics.update(scene, future, prediction, planner(scene, prediction, None))
    return metrics.figures()
