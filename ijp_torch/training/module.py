"""The Lightning module that trains a predictor through the planner."""

import logging
from os import PathLike
from typing import IO, Any, Self

import torch
from lightning.fabric.utilities.seed import reset_seed
from lightning.pytorch import LightningModule
from lightning.pytorch.loggers import CSVLogger, WandbLogger
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.evaluation.figures import figures_of, open_loop_sums
from ijp_torch.planning import checkpoint
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.origin import origin_of
from ijp_torch.planning.pair import Pair
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.planning.timing import Timing, note_timing, trained_timing
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.interface import Prediction
from ijp_torch.runtime.configs import override
from ijp_torch.runtime.openmp import share_cores
from ijp_torch.training import restoring
from ijp_torch.training.calibration import calibrate, log_losses
from ijp_torch.training.losses import LossWeights, weighted
from ijp_torch.training.precision import adapt_trainer
from ijp_torch.training.schedule import WarmCosine
from ijp_torch.training.step import Step
from ijp_torch.training.window_gradients import WindowGradients
from ijp_torch.world.scene import Future, Scene
from ijp_torch.world.windows import SceneConfig

_CALIBRATION = "calibration/"
_log = logging.getLogger(__name__)


class PlanningModule(LightningModule):
    """Pre-trains a predictor on recorded futures, then trains it and the cost weights through the planner.

    Args:
        predictor: Any module that maps a `Scene` to a `Prediction`; by default an `AgentFormer`.
        planner: Settings of the joint planner.
        losses: Weights of the losses.
        pretrain_steps: Steps with the prediction loss alone, which do not run the planner.
        learning_rate: That of the networks, at its peak. It warms up, and falls along a cosine to the run's end.
        planner_learning_rate: That of the logarithms of the cost weights.
        weight_decay: On the networks.
        init_from: A checkpoint whose weights the run starts from. Without `predictor`, its predictor is taken.
        freeze_predictor: Train the planner alone.
        costs: Further cost terms by name, as `JointPlanner` takes them.
        constraints: Further constraints, likewise.
        extra_losses: Further losses by name. Each maps (scene, future, prediction, plan) to a weighted scalar.
        gradient_norms_every: Steps between logging the gradient norm of each loss, at a backward pass each; 0: never.
        head_learning_rate: That of the planner's networks and the predictor's `planning_heads`, if it is not to be
            `learning_rate`.
        allow_import: Import the class of the predictor of `init_from`, if it is not ours. Importing runs code, so
            allow it only for checkpoints that you trust. `ijp fit` also takes it as `--allow-import`.
        window_clip: The greatest norm of one window's planning gradient, in the planner's inputs. None clips nothing.
        train_heads: With `freeze_predictor`, still train its `planning_heads`, which give the drivers and the tail.
    """

    def __init__(
        self,
        predictor: nn.Module | None = None,
        planner: PlannerConfig = PlannerConfig(),
        losses: LossWeights = LossWeights(),
        pretrain_steps: int = 0,
        learning_rate: float = 2e-3,
        planner_learning_rate: float = 1e-2,
        weight_decay: float = 0.0,
        init_from: str | None = None,
        freeze_predictor: bool = False,
        costs: dict[str, nn.Module] | None = None,
        constraints: dict[str, nn.Module] | None = None,
        extra_losses: dict[str, nn.Module] | None = None,
        gradient_norms_every: int = 100,
        head_learning_rate: float | None = None,
        allow_import: bool = False,
        window_clip: float | None = 1.0,
        train_heads: bool = False,
    ) -> None:
        super().__init__()
        start = None if init_from is None else checkpoint.read_checkpoint(init_from)
        self.started_from = None if init_from is None else origin_of(str(init_from))
        if start is not None:
            with checkpoint.naming_checkpoint(init_from):
                predictor = checkpoint.load_predictor(start, predictor, allow_import)
        self.predictor = AgentFormer() if predictor is None else predictor
        size = getattr(self.predictor, "embedding_size", None)
        self.planner = JointPlanner(planner, size, costs=costs, constraints=constraints)
        if start is not None:
            with checkpoint.naming_checkpoint(init_from):
                restoring.start_planner(self.planner, start)
        self.losses, self.extra_losses = losses, nn.ModuleDict(extra_losses)
        self.pretrain_steps, self.weight_decay, self.freeze_predictor = pretrain_steps, weight_decay, freeze_predictor
        self.learning_rate, self.planner_learning_rate = learning_rate, planner_learning_rate
        self.head_learning_rate, self.gradient_norms_every = head_learning_rate, gradient_norms_every
        self.window_clip, self.train_heads = window_clip, train_heads
        if window_clip is not None:
            require_positive(self, "window_clip")
        if head_learning_rate is not None:
            require_non_negative(self, "head_learning_rate")
        require_non_negative(
            self, "pretrain_steps", "learning_rate", "planner_learning_rate", "weight_decay", "gradient_norms_every"
        )
        self._predicts = bool(losses.prediction) and not freeze_predictor
        self._plans = losses.any_planning or bool(extra_losses)
        if not self._predicts and (pretrain_steps or not self._plans):
            cause = "the predictor is frozen" if freeze_predictor else "losses.prediction is 0"
            raise InputError(f"{cause}, which leaves no loss: set pretrain_steps to 0 and keep a planning loss")
        if freeze_predictor:
            self.predictor.requires_grad_(False)
        if train_heads:
            _heads_of(self.predictor).requires_grad_(True)
        self.train()
        self.run_config: dict[str, Any] | None = None
        """The whole config of `ijp fit`, which checkpoints carry."""
        self._scene_config, self._skipped_steps = SceneConfig(), 0
        self._totals: dict[str, Tensor] = {}
        self._gradients: WindowGradients | None = None

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | PathLike[str] | IO[bytes],
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        *,
        allow_import: bool = False,
        **kwargs: Any,
    ) -> Self:
        """The module as it was saved: its predictor, planner, own terms, losses and rates.

        Args:
            allow_import: As for `load_checkpoint`.
            kwargs: Arguments of the module, which replace the saved ones.
        """
        content, source = restoring.opened(checkpoint_path, weights_only)
        given = {*kwargs, *restoring.names_in_hparams(hparams_file)}
        with torch.random.fork_rng(devices=[]), checkpoint.naming_checkpoint(checkpoint_path):
            wanted = restoring.arguments_to_restore(cls, content, given)
            arguments = restoring.saved_arguments(content, wanted, allow_import) | kwargs
            module = super().load_from_checkpoint(source, map_location, hparams_file, strict, weights_only, **arguments)
            if not given - restoring.OWN_ARGUMENTS:  # a subclass's own may stand for any setting
                restoring.refuse_lost_settings(module, content, given)
        return module

    def train(self, mode: bool = True) -> Self:
        """A frozen predictor stays in evaluation mode."""
        super().train(mode)
        self.predictor.train(mode and not self.freeze_predictor)
        return self

    def setup(self, stage: str) -> None:
        """Check the trainer. Start the random numbers anew, as DDP does, so that one device and several draw alike."""
        adapt_trainer(self.trainer)
        reset_seed()

    def forward(self, scene: Scene) -> tuple[Prediction, Plan]:
        """Predict and plan."""
        prediction = self.predictor(scene)
        return prediction, self.planner(scene, prediction)

    def training_step(self, batch: tuple[Any, ...], _: int) -> Tensor:
        """The weighted sum of the losses. Scenes that hold a NaN or whose planning fails are left out.

        A batch is (scene, future), perhaps followed by a scene and a future in which the ego's action is not its own.
        A future may outlast the plan. The predictor's own losses then get all of it.
        """
        self._gradients = gradients = WindowGradients(self.window_clip)
        plans = self._plans and self.global_step >= self.pretrain_steps
        step = Step(self.predictor, self.planner, self.losses, self.extra_losses, gradients, self._predicts, plans)
        step.run(batch)
        terms, windows = weighted(step.losses, self.losses), len(batch[0].valid)
        total = torch.stack([*terms.values(), *step.extras.values()]).sum()
        logged = step.solver_health | {f"train/{name}_loss": own for name, own in (step.losses | step.extras).items()}
        logged |= {f"train/prediction/{name}": value for name, value in step.prediction_parts.items()}
        self.log("train/loss", total, prog_bar=True, batch_size=windows)
        self.log_dict(logged, batch_size=windows)
        self._log_gradient_norms(terms | step.extras)
        # Every parameter gets a gradient at every step, as DDP demands, even while the planner does not run.
        total = total + 0.0 * sum(parameter.flatten()[:1].sum() for parameter in self.parameters())
        uncompiled(gradients.follow_scale_of)(total)
        return total

    def on_after_backward(self) -> None:
        """Log how this device's planning gradient is spread over its windows. Only some loggers take a name."""
        gradients, self._gradients = self._gradients, None
        if gradients is None or not (figures := gradients.figures()):
            return
        self.log_dict(figures)
        step, every = self.global_step, self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        if every and (step + 1) % every == 0:
            for logger in self.loggers:
                if isinstance(logger, WandbLogger | CSVLogger):
                    logger.log_metrics(gradients.largest(), step)  # type: ignore[arg-type]

    def _log_gradient_norms(self, losses: dict[str, Tensor]) -> None:
        every, trained = self.gradient_norms_every, [own for own in self.parameters() if own.requires_grad]
        is_logging = every and self.loggers and self.trainer.is_global_zero
        if not is_logging or (self.global_step - self.pretrain_steps) % every:
            return
        norms = {}
        for name, loss in losses.items():
            found = (
                torch.autograd.grad(loss, trained, retain_graph=True, allow_unused=True) if loss.requires_grad else ()
            )
            norms[f"gradient_norm/{name}"] = float(nn.utils.get_total_norm([own for own in found if own is not None]))
        for logger in self.loggers:
            logger.log_metrics(norms, self.global_step)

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
        """Add a batch to the open-loop figures."""
        batch = batch[0], batch[1].over(batch[0].horizon)
        prediction, plan = self(batch[0])
        sums = {name: values.sum(0) for name, values in open_loop_sums(*batch, prediction, plan).items()}
        sums |= {_CALIBRATION + name: losses for name, losses in log_losses(*batch, prediction).items()}
        for name, values in sums.items():
            self._totals[name] = self._totals.get(name, 0) + values

    def on_validation_epoch_end(self) -> None:
        """Log the open-loop figures and the cost weights, and calibrate the predictor's probabilities."""
        totals = {name: self.trainer.strategy.reduce(own, reduce_op="sum") for name, own in self._totals.items()}
        self._totals = {}
        is_fitting = self.trainer.state.fn == "fit" and not self.trainer.sanity_checking
        for name in [name for name in totals if name.startswith(_CALIBRATION)]:
            losses = totals.pop(name)
            if self._predicts and is_fitting:
                calibrate(self.predictor, losses, name.removeprefix(_CALIBRATION))
        for group, figures in figures_of({name: own.tolist() for name, own in totals.items()}).items():
            for name, value in figures.items():
                if value is not None:
                    self.log(f"val/{group}_{name}", value, prog_bar=name in ("ade", "fde_top1"), sync_dist=True)
        self.log_dict(
            {f"weights/{name}": value for name, value in self.planner.weights.as_dict().items()}, sync_dist=True
        )

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """AdamW, with one learning rate for the networks and one for the planner's plain weights."""
        weights = self.planner.weights
        plain = [
            own for part in (weights, weights.forecast) if part is not None for own in part.parameters(recurse=False)
        ]
        planning_heads = getattr(self.predictor, "planning_heads", nn.Module())
        apart = plain if self.head_learning_rate is None else [*weights.parameters(), *planning_heads.parameters()]
        networks = [parameter for parameter in self.parameters() if not any(parameter is own for own in apart)]
        groups = [
            {"params": networks, "lr": self.learning_rate, "weight_decay": self.weight_decay},
            {"params": plain, "lr": self.planner_learning_rate, "weight_decay": 0.0},
        ]
        if self.head_learning_rate is not None:
            heads = [parameter for parameter in apart if not any(parameter is own for own in plain)]
            groups.append({"params": heads, "lr": self.head_learning_rate, "weight_decay": self.weight_decay})
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise InputError("there is nothing to train: the predictor has no parameters, and learn_weights is off")
        optimizer = torch.optim.AdamW(groups)
        schedule = WarmCosine(optimizer, self.trainer.estimated_stepping_batches)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_batch_start(self, batch: tuple[Any, ...], _: int) -> None:
        """Note what the scenes are like, for a run without our data module."""
        share_cores()
        timing = Timing.of(batch[0])
        self._scene_config, trained = SceneConfig(*timing), trained_timing(self.predictor)
        if trained != timing and not self.freeze_predictor:
            if trained is not None:
                _log.warning("the predictor was trained at %s, and must now learn %s", trained, timing)
            note_timing(self.predictor, timing)

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        """Add what `load_checkpoint` and `load_from_checkpoint` need."""
        pair = Pair(self.predictor, self.planner, self._scenes_of_data() or self._scene_config)
        content[checkpoint.KEY] = checkpoint.describe(pair, self.run_config) | {
            "training": restoring.describe_training(self),
            "skipped_steps": self._skipped_steps,
            "random_state": torch.get_rng_state(),
        }

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        """Check that a run can go on from it. Resume the count of skipped steps, and the random numbers."""
        about = checkpoint.checked_content(content, "the checkpoint")[checkpoint.KEY]
        if self._trainer is not None:
            if self.trainer.state.fn == "fit":
                restoring.refuse_other_models(self, self._scenes_of_data(), content)
            if self.trainer.is_global_zero:
                restoring.report_changes(self, content)
        note_timing(self.predictor, checkpoint.predictor_timing(content))
        self._scene_config, self._skipped_steps = override(SceneConfig(), about["scene"]), about.get("skipped_steps", 0)
        if "random_state" in about:
            torch.set_rng_state(about["random_state"].cpu())

    def _scenes_of_data(self) -> SceneConfig | None:
        scenes = getattr(getattr(self.trainer, "datamodule", None), "scene", None)
        return scenes if isinstance(scenes, SceneConfig) else None


def _heads_of(predictor: nn.Module) -> nn.Module:
    heads = getattr(predictor, "planning_heads", None)
    if not (isinstance(heads, nn.Module) and list(heads.parameters())):
        raise InputError(
            "train_heads is set, but the predictor has no `planning_heads` with weights; "
            "an AgentFormer gets them with predicts_drivers or tail_seconds"
        )
    return heads
