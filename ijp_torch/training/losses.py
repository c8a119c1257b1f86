"""The weights of all losses, and the losses on a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import torch
from jaxtyping import Int
from torch import Tensor

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.evaluation.hindsight import hindsight_costs
from ijp_torch.evaluation.yielding import recorded_answers
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.mode_vectors import mode_of, swept_angle
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.prediction.distance import displacement, masked_mean, scene_mean
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.tail import recorded_tail
from ijp_torch.training.teacher import class_regrets
from ijp_torch.world.geometry import box_gap, to_frame
from ijp_torch.world.scene import Future, Scene, Scripted


@dataclass(frozen=True)
class LossWeights:
    """Weights of the training losses. Distances are in metres."""

    prediction: float = 1.0
    """Predicted futures against recorded ones, with the predictor's own losses."""
    imitation: float = 1.0
    """The ego's plan in the recorded class against the recorded ego."""
    ego_conditioned: float = 0.0
    """The joint solution's EC agents in that class against their recorded futures. Few of them yield in a
    recording, so it acts as a second prediction loss on the likeliest mode."""
    safety: float = 1.0
    """The chosen plan's intrusion into `safety_margin` around where the agents really went."""
    class_choice: float = 0.1
    """Cross-entropy of the class costs against the recorded class."""
    progress: float = 0.0
    """How far the chosen plan falls behind the recorded ego. Imitation alone would as soon be slow as fast."""
    counterfactual: float = 0.5
    """The joint solution for a given ego action against how the others responded. It needs such windows."""
    safety_margin: float = 0.5
    class_temperature: float = 0.3
    """A class's logit is -log(1 + cost) / temperature. Costs span decades, so ratios matter, not differences."""
    hindsight: float = 0.0
    """Each class's cost against what the others really did, weighted by the softmax of the class logits."""
    yielding: float = 0.2
    """Cross-entropy of `Prediction.gives_way` against what those did whom the ego asked."""
    near_ego: float = 0.0
    """The likeliest future's error, weighted by each agent's nearness to the ego. It needs no plan."""
    nearness: float = 10.0
    """The distance over which that weight fades."""
    response: float = 0.0
    """The joint solution for what the ego really did against what the others really did. It trains their numbers."""
    regret: float = 0.0
    """What a teacher who knows the future would pay for each class, weighted by the softmax of the class logits."""
    delay: float = 0.0
    """How far the chosen plan falls behind that teacher's."""
    tail: float = 0.0
    """`Prediction.tail` against a future that outlasts the plan, by the distance that the accelerations make."""
    control_aware: float = 0.0
    """The likeliest future's error, weighted by how much it changes the ego's action. It needs no plan's gradient."""

    def __post_init__(self) -> None:
        require_non_negative(self, *(field.name for field in fields(self)))
        require_positive(self, "class_temperature", "nearness")

    @property
    def any_planning(self) -> bool:
        """Whether any loss needs a plan."""
        on_the_recording = self.imitation, self.ego_conditioned, self.safety, self.class_choice, self.progress
        return any((*on_the_recording, self.hindsight, self.response, self.regret, self.delay))


def predictor_losses(scene: Scene, future: Future, prediction: Prediction, weights: LossWeights) -> dict[str, Tensor]:
    """The unweighted losses on a prediction that are there for the planner's sake."""
    losses = {}
    if weights.yielding and prediction.gives_way is not None:
        answers = recorded_answers(scene, future)
        losses["yielding"] = answers.log_loss(prediction.gives_way).where(answers.asked, 0.0).sum(1).mean()
    if weights.near_ego:
        errors = displacement(pick(prediction.states, prediction.logits.argmax(1)), future.states)[:, 1:]
        near = (-displacement(scene.state[:, 1:], scene.state[:, :1]) / weights.nearness).exp()[..., None]
        near = near * future.valid[:, 1:]
        losses["near_ego"] = ((near * errors).sum((1, 2)) / near.sum((1, 2)).clamp(min=1e-6)).mean()
    return losses


@torch.no_grad()
def recorded_class(scene: Scene, future: Future, plan: Plan, threshold: float) -> Int[Tensor, " batch"]:
    """The slot whose mode vector differs least from the recording's; of equals, the one whose ego is nearest."""
    positions = torch.cat([scene.state[:, :, None], future.states], 2)[..., :2]
    modes = mode_of(swept_angle(positions[:, :1], positions), threshold)
    known = plan.considered & future.valid.all(-1) & future.valid[:, :1].all(-1)
    differences = ((plan.classes.modes != modes[:, None]) & known[:, None]).sum(-1)
    distance = masked_mean(displacement(plan.classes.states[:, :, 0], future.states[:, :1]), future.valid[:, :1], -1)
    return (differences + distance / (1 + distance)).where(plan.classes.valid, torch.inf).argmin(1)


def planning_losses(
    scene: Scene,
    future: Future,
    plan: Plan,
    weights: LossWeights = LossWeights(),
    mode_threshold: float = PlannerConfig.mode_threshold,
) -> dict[str, Tensor]:
    """The losses on a plan, by name. Each is a scalar that is already weighted, so their sum is the loss.

    They are those of `imitation`, `ego_conditioned`, `safety`, `class_choice`, `progress` and `hindsight` whose weight
    is not zero. The others need the predictor or the planner, and are `PlanningModule`'s.
    Scenes that hold a NaN or whose planning failed are left out.

    Args:
        future: At the scene's step. Only as much of it counts as the plan lasts.
        mode_threshold: That of the planner's config.
    """
    scene, future = sound_sample(scene, future)
    return weighted(
        unweighted_planning_losses(scene, future.over(scene.horizon), plan, weights, mode_threshold), weights
    )


def weighted(losses: Mapping[str, Tensor], weights: LossWeights) -> dict[str, Tensor]:
    """Each loss times the weight of its name, unless that is zero."""
    return {name: weight * value for name, value in losses.items() if (weight := getattr(weights, name))}


def sound_sample(scene: Scene, future: Future) -> tuple[Scene, Future]:
    """Both without NaN. A scene that held one has no future left."""
    if not isinstance(future, Future):
        raise InputError(f"future is a {type(future).__name__}; it must be a Future, as future_from_tensors makes one")
    (batch, agents), shapes = scene.valid.shape, (tuple(future.states.shape), tuple(future.valid.shape))
    if len(shapes[1]) != 3 or shapes[1][:2] != (batch, agents) or shapes[0] != (*shapes[1], 4):
        raise InputError(
            f"Future.states and valid have the shapes {shapes[0]} and {shapes[1]}; "
            f"they must be ({batch}, {agents}, time, 4) and ({batch}, {agents}, time)"
        )
    scene, sound = scene.sanitised()
    valid = future.valid & scene.valid[..., None] & sound[:, None, None] & future.states.isfinite().all(-1)
    return scene, future.replace(states=keep(valid, future.states), valid=valid)


def unweighted_planning_losses(
    scene: Scene, future: Future, plan: Plan, weights: LossWeights, threshold: float
) -> dict[str, Tensor]:
    """By the names of their weights. The sample must be sound, and its future as long as the plan."""
    slot = recorded_class(scene, future, plan, threshold)
    errors = displacement(pick(plan.classes.states, slot), future.states)
    valid = future.valid & plan.ok[:, None, None]
    gap = box_gap(plan.ego[:, None], scene.size[:, :1, None], future.states[:, 1:], scene.size[:, 1:, None])
    intrusion = (weights.safety_margin - gap).clamp(min=0).where(valid[:, 1:], 0.0).sum(1)
    classes, logits = plan.classes, _class_logits(plan, weights)
    surprise = torch.nn.functional.cross_entropy(logits, slot, reduction="none")
    imitated = valid[:, 0] & (not isinstance(future, Scripted))
    losses = {
        "imitation": scene_mean(errors[:, 0], imitated),
        "ego_conditioned": scene_mean(errors, valid & plan.joint[..., None]),
        "safety": scene_mean(intrusion, plan.ok[:, None]),
        "class_choice": scene_mean(surprise, imitated.all(-1)),
        "progress": scene_mean(_lag(plan.ego, future.states[:, 0]), imitated),
    }
    if weights.hindsight:
        expected = (logits.softmax(1) * hindsight_costs(scene, future, classes.inputs, classes.valid)).sum(1)
        losses["hindsight"] = scene_mean(expected, valid.flatten(1).any(1))
    return losses


def teacher_losses(plan: Plan, teacher: Plan, weights: LossWeights) -> dict[str, Tensor]:
    """Unweighted. One moves the choice of class, and the other the chosen plan."""
    both = plan.ok & teacher.ok
    expected = (_class_logits(plan, weights).softmax(1) * class_regrets(plan, teacher)).sum(1)
    return {"regret": scene_mean(expected, both), "delay": scene_mean(_lag(plan.ego, teacher.ego), both[:, None])}


def response_loss(future: Future, response: Plan) -> Tensor:
    """Mean displacement of the agents that could respond, where the ego's whole future is known."""
    valid = future.valid & (response.joint & (response.ok & future.valid[:, 0].all(-1))[:, None])[..., None]
    return scene_mean(displacement(response.states, future.states), valid)


def tail_loss(scene: Scene, future: Future, tail: Tensor) -> Tensor:
    """The mean error of the distance that the others' accelerations have added after each second [m]."""
    recorded, valid = recorded_tail(scene, future)
    seconds = min(recorded.shape[2], tail.shape[2])
    if not seconds:
        raise InputError("losses.tail needs a future that outlasts the plan by a second or more; set data.future_steps")
    error = (tail[..., :seconds] - recorded[..., :seconds])[:, 1:]
    distance = (error.cumsum(-1) - error / 2).cumsum(-1)
    return scene_mean(distance.abs(), valid[:, 1:, :seconds].cummin(-1).values)


def _class_logits(plan: Plan, weights: LossWeights) -> Tensor:
    costs = plan.classes.cost.where(plan.classes.valid, 0.0).clamp(min=0)
    return (-costs.log1p() / weights.class_temperature).where(plan.classes.valid, -torch.inf)


def _lag(ego: Tensor, other: Tensor) -> Tensor:
    """How far one trajectory is behind another, along that one's heading."""
    behind = other - ego
    return to_frame(behind[..., 0], behind[..., 1], other[..., 3])[0].clamp(min=0)
