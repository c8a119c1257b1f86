"""The Lightning module that trains a predictor through the planner."""

import math
from typing import Any

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from ijp_torch.bundle import keep
from ijp_torch.checks import require_non_negative
from ijp_torch.datasets.windows import SceneConfig
from ijp_torch.errors import InputError
from ijp_torch.evaluation.open_loop import OpenLoopMetrics
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.pair import Pair
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.interface import Prediction, TrainsItself, check_prediction
from ijp_torch.prediction.loss import prediction_loss
from ijp_torch.training import checkpoint
from ijp_torch.training.losses import LossWeights, planning_losses
from ijp_torch.world.scene import Future, Scene

_WARM_UP_STEPS = 20
_FINAL_RATE_SHARE = 0.05


class PlanningModule(LightningModule):
    """Pre-trains a predictor on recorded futures, then trains it and the cost weights through the planner.

    Args:
        predictor: Any module that maps a `Scene` to a `Prediction`; by default an `AgentFormer`.
        planner: Settings of the joint planner.
        losses: Weights of the losses.
        pretrain_steps: Steps with the prediction loss alone, which do not run the planner.
        learning_rate: The predictor's, at its peak. It warms up, and falls along a cosine to the run's end.
        planner_learning_rate: That of the logarithms of the cost weights.
        weight_decay: On the predictor.
    """

    def __init__(
        self,
        predictor: nn.Module | None = None,
        planner: PlannerConfig = PlannerConfig(),
        losses: LossWeights = LossWeights(),
        pretrain_steps: int = 0,
        learning_rate: float = 2e-3,
        planner_learning_rate: float = 3e-2,
        weight_decay: float = 0.0,
    ) -> None:
        super().__init__()
        self.predictor = AgentFormer() if predictor is None else predictor
        self.planner = JointPlanner(planner, getattr(self.predictor, "embedding_size", None))
        self.losses, self.pretrain_steps, self.weight_decay = losses, pretrain_steps, weight_decay
        self.learning_rate, self.planner_learning_rate = learning_rate, planner_learning_rate
        require_non_negative(self, "pretrain_steps", "learning_rate", "planner_learning_rate", "weight_decay")
        if not losses.prediction and (pretrain_steps or not losses.any_planning):
            raise InputError(
                "losses.prediction is 0, which leaves no loss: set pretrain_steps to 0 and keep a planning loss"
            )
        self.metrics = OpenLoopMetrics()
        self.run_config: dict[str, Any] | None = None
        """The whole config of `ijp fit`, which checkpoints carry."""
        self._scene_config, self._skipped_steps = SceneConfig(), 0

    def forward(self, scene: Scene) -> tuple[Prediction, Plan]:
        """Predict and plan."""
        prediction = self.predictor(scene)
        return prediction, self.planner(scene, prediction)

    def training_step(self, batch: tuple[Scene, Future], _: int) -> Tensor:
        """The weighted sum of the losses. Scenes that hold a NaN or whose planning fails are left out."""
        given, future = batch
        scene, sound = given.sanitised()
        valid = future.valid & scene.valid[..., None] & sound[:, None, None] & future.states.isfinite().all(-1)
        future = Future(keep(valid, future.states), valid)
        prediction, parts = self._predict(scene, future)
        losses = {"prediction": torch.stack(list(parts.values())).sum()} if parts else {}
        logged = {f"train/prediction/{name}": value for name, value in parts.items()}
        if self.global_step >= self.pretrain_steps and self.losses.any_planning:
            plan = self.planner(given, prediction)
            losses |= planning_losses(scene, future, plan, self.losses, self.planner.config.mode_threshold)
            logged |= _solver_health(plan)
        total = torch.stack([getattr(self.losses, name) * value for name, value in losses.items()]).sum()
        self.log("train/loss", total, prog_bar=True, batch_size=len(valid))
        self.log_dict(logged | {f"train/{name}_loss": value for name, value in losses.items()}, batch_size=len(valid))
        # Every parameter gets a gradient at every step, as DDP demands, even while the planner does not run.
        return total + 0.0 * sum(parameter.flatten()[:1].sum() for parameter in self.parameters())

    def _predict(self, scene: Scene, future: Future) -> tuple[Prediction, dict[str, Tensor]]:
        if self.losses.prediction and isinstance(self.predictor, TrainsItself):
            prediction, parts = self.predictor.predict_with_losses(scene, future)
        else:
            prediction, parts = self.predictor(scene), {}
        check_prediction(prediction, scene)
        return prediction, {"fit": prediction_loss(prediction, future), **parts} if self.losses.prediction else {}

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Skip and count a step whose gradient is not finite."""
        norm = nn.utils.get_total_norm(
            [parameter.grad for parameter in self.parameters() if parameter.grad is not None]
        )
        if norm.isfinite():
            self.log("train/gradient_norm", norm)
        else:
            self._skipped_steps += 1
            self.zero_grad(set_to_none=True)
        self.log("train/skipped_steps", float(self._skipped_steps))

    def validation_step(self, batch: tuple[Scene, Future], _: int) -> None:
        """Add a batch to the open-loop metrics."""
        self.metrics.update(*batch, *self(batch[0]))

    def on_validation_epoch_end(self) -> None:
        """Log the open-loop metrics and the cost weights."""
        for group, figures in self.metrics.figures().items():
            for name, value in figures.items():
                if value is not None:
                    self.log(f"val/{group}_{name}", value, prog_bar=name in ("ade", "fde_top1"), sync_dist=True)
        self.metrics.reset()
        self.log_dict(
            {f"weights/{name}": value for name, value in self.planner.weights.as_dict().items()}, sync_dist=True
        )

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """AdamW, with one learning rate for the predictor and one for the planner."""
        groups = [
            {"params": list(self.predictor.parameters()), "lr": self.learning_rate, "weight_decay": self.weight_decay},
            {"params": list(self.planner.parameters()), "lr": self.planner_learning_rate, "weight_decay": 0.0},
        ]
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise InputError("there is nothing to train: the predictor has no parameters, and learn_weights is off")
        optimizer, steps = torch.optim.AdamW(groups), self.trainer.estimated_stepping_batches

        def share(step: int) -> float:
            falling = (1 + math.cos(math.pi * min(step / steps, 1.0))) / 2 if steps > 0 else 1.0
            return min((step + 1) / _WARM_UP_STEPS, 1.0) * max(falling, _FINAL_RATE_SHARE)

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_batch_start(self, batch: tuple[Scene, Future], _: int) -> None:
        """Note what the scenes are like, for a run without our data module."""
        self._scene_config = SceneConfig(batch[0].dt, batch[0].horizon, batch[0].history.shape[2])

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        """Add what `load_checkpoint` needs."""
        scene = getattr(getattr(self.trainer, "datamodule", None), "scene", self._scene_config)
        about = checkpoint.describe(Pair(self.predictor, self.planner, scene), self.run_config)
        content[checkpoint.KEY] = about | {"skipped_steps": self._skipped_steps}

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        """Resume the count of skipped steps."""
        self._skipped_steps = content[checkpoint.KEY]["skipped_steps"]


def _solver_health(plan: Plan) -> dict[str, Tensor]:
    return {
        "solver/skipped_share": (~plan.ok).float().mean(),
        "solver/iterations": plan.iterations.float().mean(),
        "solver/residual": plan.residual.where(plan.residual.isfinite(), 0.0).max(),
        "solver/classes": plan.classes.valid.sum(1).float().mean(),
        "solver/collision_violation": plan.violation["collision"].mean(),
    }
