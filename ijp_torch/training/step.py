"""The losses of one training step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.evaluation.yielding import recorded_answers
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.interface import Prediction, TrainsItself, check_prediction
from ijp_torch.prediction.loss import prediction_loss
from ijp_torch.training.control_aware import control_aware_loss, counterfactual_weights
from ijp_torch.training.losses import (
    LossWeights,
    predictor_losses,
    response_loss,
    sound_sample,
    tail_loss,
    teacher_losses,
    unweighted_planning_losses,
)
from ijp_torch.training.teacher import teacher_plan
from ijp_torch.training.window_gradients import WindowGradients
from ijp_torch.world.scene import Driven, Future, Scene


@dataclass
class Step:
    """`run` fills in the fields that have defaults. Scenes that hold a NaN or whose planning fails are left out."""

    predictor: nn.Module
    planner: JointPlanner
    weights: LossWeights
    extra_losses: nn.ModuleDict
    gradients: WindowGradients
    predicts: bool
    plans: bool
    """Whether the step has the prediction loss, and whether it runs the planner."""
    losses: dict[str, Tensor] = field(default_factory=dict)
    """Unweighted, by the names of their weights."""
    extras: dict[str, Tensor] = field(default_factory=dict)
    prediction_parts: dict[str, Tensor] = field(default_factory=dict)
    """What the prediction loss is the sum of."""
    solver_health: dict[str, Tensor] = field(default_factory=dict)

    def run(self, batch: tuple[Any, ...]) -> None:
        """For a batch as `PlanningModule.training_step` takes it."""
        scene, happened = sound_sample(*batch[:2])
        future = happened.without_ego() if isinstance(happened, Driven) else happened
        fitted = _unasked(scene, future, happened) if self.plans and self.weights.response else future
        prediction = self._predict(scene, fitted)
        if self.plans:
            self._plan(batch[0], scene, future, prediction)
            if self.weights.response:
                self._respond("response", scene, happened.over(scene.horizon), prediction)
        if len(batch) > 2:
            self._replay(*sound_sample(*batch[2:]))
        if self.weights.tail and prediction.tail is not None:
            self.losses["tail"] = tail_loss(scene, fitted, prediction.tail)
        if self.predicts and self.weights.control_aware:
            within = future.over(scene.horizon)
            stakes = uncompiled(counterfactual_weights)(scene, within, prediction, self.planner.config)
            self.losses["control_aware"] = control_aware_loss(scene, within, prediction, stakes)
        if self.predicts:
            self.losses |= predictor_losses(scene, future.over(scene.horizon), prediction, self.weights)
            self.losses["prediction"] = torch.stack(list(self.prediction_parts.values())).sum()

    def _predict(self, scene: Scene, future: Future) -> Prediction:
        if self.predicts and isinstance(self.predictor, TrainsItself):
            prediction, parts = self.predictor.predict_with_losses(scene, future)
        else:
            prediction, parts = self.predictor(scene), {}
        check_prediction(prediction, scene)
        if self.predicts:
            self.prediction_parts = {"fit": prediction_loss(prediction, future.over(scene.horizon)), **parts}
        return prediction

    def _plan(self, given: Scene, scene: Scene, whole_future: Future, prediction: Prediction) -> None:
        """The planner gets the scene as it was given, so that its status tells of a NaN."""
        plan, config = self._gated("plan", self.planner, given, prediction), self.planner.config
        future = whole_future.over(scene.horizon)
        self.losses |= unweighted_planning_losses(scene, future, plan, self.weights, config.mode_threshold)
        if self.weights.regret or self.weights.delay:
            teacher = uncompiled(teacher_plan)(scene, whole_future, prediction, config)
            self.losses |= teacher_losses(plan, teacher, self.weights)
        self.extras = {name: loss(scene, future, prediction, plan) for name, loss in self.extra_losses.items()}
        self.solver_health = _solver_health(plan)

    def _replay(self, scene: Scene, outcome: Future) -> None:
        """The windows in which the ego's action is not its own."""
        outcome = outcome.over(scene.horizon)
        if self.predicts and getattr(self.predictor, "takes_ego_plan", False):
            conditioned = self.predictor(scene, outcome.states[:, 0])
            self.prediction_parts["counterfactual"] = prediction_loss(conditioned, outcome)
        if self.plans and self.weights.counterfactual:
            self._respond("counterfactual", scene, outcome, self.predictor(scene))

    def _respond(self, name: str, scene: Scene, future: Future, prediction: Prediction) -> None:
        """The futures must not learn to foresee the ego's action, so they get no gradient from the answer to it."""
        foreseen = prediction.replace(states=prediction.states.detach())
        response = self._gated(name, self.planner.respond, scene, foreseen, future.states[:, 0])
        self.losses[name] = response_loss(future, response)

    def _gated(self, name: str, planner: Callable[..., Plan], scene: Scene, *others: Any) -> Plan:
        return uncompiled(self.gradients.planned)(name, planner, scene, *others)


def _unasked(scene: Scene, future: Future, happened: Future) -> Future:
    """Without those whom the ego asked. Their yielding is the planner's to explain, and must not be predicted too."""
    asked = recorded_answers(scene, happened.over(scene.horizon)).asked
    return future.replace(valid=future.valid & ~asked[..., None])


def _solver_health(plan: Plan) -> dict[str, Tensor]:
    return {
        "solver/skipped_share": (~plan.ok).float().mean(),
        "solver/iterations": plan.iterations.float().mean(),
        "solver/residual": plan.residual.where(plan.residual.isfinite(), 0.0).max(),
        "solver/classes": plan.classes.valid.sum(1).float().mean(),
        "solver/collision_violation": plan.violation["collision"].mean(),
    }
