"""The joint planner as a module."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from math import nan
from types import ModuleType

import torch
from torch import Tensor, nn

from ijp_torch.core.constants import constant
from ijp_torch.core.derivatives import is_tracked
from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import all_per_member, keep
from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.explanation import Explanation, explain
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.interface import Prediction, check_prediction
from ijp_torch.prediction.plausibility import PredictionWatch
from ijp_torch.world.dynamics import inputs_between
from ijp_torch.world.scene import Scene

_FORMULATIONS = {"interactive": "ijp_torch.planning.steps", "guided": "ijp_torch.guided.steps"}
"""Each has `plan`, `respond`, `optimiser` and `working_device`. They know nothing of each other."""
_BUILT_IN_NAMES = {"collision", "road", "agent_road", "limits", "headway", "following", "homotopy"}
_DRIVER_BOUNDS = (-2.0, 3.0), (0.0, 10.0), (0.1, 12.0), (0.0, 10.0), (0.0, 1.0)
_LEAST_LOGIT = -1e3
"""Stands in for the logit of an impossible mode."""


class JointPlanner(nn.Module):
    """Interactive Joint Planning: moves the ego and its neighbours together, once per homotopy class.

    The plan is differentiable in the prediction and in this module's cost weights. Planning is done in
    float64 whatever the scene's dtype, also under autocast; the plan comes back in the scene's dtype. It warns, once,
    of a prediction that evidently does not fit its scene.

    Args:
        embedding_size: Features per agent in `Prediction.embedding`. If given, the ego's weights and desired speed
            are learned from the scene, and eta_o for each agent.
        costs: Further cost terms by name. Each maps (scene, ego states, ego inputs) to values of shape
            (batch, time) or (batch, time, count), whose squares are added. A value depends on its own step only.
        constraints: Likewise, with values that should not be negative. A violation costs the module's `penalty`
            per unit and step, by default 1000.
    """

    def __init__(
        self,
        config: PlannerConfig = PlannerConfig(),
        embedding_size: int | None = None,
        *,
        costs: Mapping[str, nn.Module] | None = None,
        constraints: Mapping[str, nn.Module] | None = None,
    ) -> None:
        super().__init__()
        _formulation(config).optimiser(config)  # a missing Theseus is reported here
        self.config = config
        self.weights = LearnedWeights(
            config.weights, config.ranges, config.learn_weights, embedding_size, config.learn_forecast
        )
        self.costs, self.constraints = nn.ModuleDict(costs), nn.ModuleDict(constraints)
        self._watch, self._ignored_scales = PredictionWatch(), False
        if taken := _BUILT_IN_NAMES & self.constraints.keys():
            raise InputError(f"the constraint name {min(taken)!r} is that of a built-in one; choose another")

    def reconfigure(self, config: PlannerConfig) -> None:
        """Change the settings, and keep the learned factors on the cost weights."""
        if config.learn_forecast and self.weights.forecast is None:
            raise InputError("learn_forecast is set, but this planner was built without it and has no such weight")
        _formulation(config).optimiser(config)  # a missing Theseus is reported here
        self.config = config
        self.weights.start, self.weights.ranges = config.weights, config.ranges

    def forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Plan:
        """Plan a batch of scenes. A scene that cannot be planned gets a status and harms no other.

        Args:
            previous: The ego's last plan, in this scene's frame and at its steps: (batch, time, 4). It is
                optimised as one of the classes, and the choice favours classes that stay near it.
        """
        return uncompiled(self._forward)(scene, prediction, previous)

    def _forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None) -> Plan:
        _check_shapes(scene, prediction, previous=previous)
        self._notice(scene, prediction)
        if not self._may_skip_autograd(scene, prediction):
            return self._plan(scene, prediction, previous)
        with torch.inference_mode():
            plan = self._plan(scene, prediction, previous)
        return plan.map(Tensor.clone)  # ordinary tensors again

    def _notice(self, scene: Scene, prediction: Prediction) -> None:
        self._watch(scene, prediction)
        if prediction.scales is not None and self.config.formulation == "guided" and not self._ignored_scales:
            self._ignored_scales = True
            warnings.warn(
                "the guided formulation ignores Prediction.scales; the interactive one does not", stacklevel=2
            )

    def _may_skip_autograd(self, scene: Scene, prediction: Prediction) -> bool:
        """Under `no_grad`, autograd's bookkeeping still takes time. A user's terms may rely on it."""
        if torch.is_grad_enabled() or self.costs or self.constraints:
            return False
        return not is_tracked([scene.history, prediction.states, prediction.logits, *self.parameters()])

    def _plan(self, scene: Scene, prediction: Prediction, previous: Tensor | None) -> Plan:
        steps, given = _formulation(self.config), scene.history
        device = steps.working_device(given.device)
        with torch.autocast(device.type, enabled=False):
            exact, prediction, sound = _exact(scene, prediction, device)
            previous = None if previous is None else previous.detach().to(device).double().nan_to_num(0.0, 0.0, 0.0)
            own = (
                OwnTerms(self.costs, self.constraints, exact.to(given.device))
                if self.costs or self.constraints
                else None
            )
            return _like(given, steps.plan(exact, prediction, previous, sound, self.weights, self.config, own))

    def explain(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Explanation:
        """The same plan, with each class's name in words, its cost by term, and the constraints that bind it."""
        return explain(self, scene, prediction, previous)

    def respond(self, scene: Scene, prediction: Prediction, ego: Tensor) -> Plan:
        """How the others would move if the ego drove a given trajectory: the joint solution with the ego held.

        The answer is `Plan.states`, and `Plan.joint` tells who could respond. The others follow the likeliest
        prediction. It is differentiable, also in `ego`.

        Args:
            ego: x, y, speed and heading in the scene's frame, from one step after the present: (batch, time, 4).
        """
        return uncompiled(self._respond)(scene, prediction, ego)

    def _respond(self, scene: Scene, prediction: Prediction, ego: Tensor) -> Plan:
        _check_shapes(scene, prediction, ego=ego)
        self._notice(scene, prediction)
        steps = _formulation(self.config)
        device = steps.working_device(scene.history.device)
        with torch.autocast(device.type, enabled=False):
            (exact, prediction, sound), ego = _exact(scene, prediction, device), ego.to(device).double()
            sound = sound & all_per_member(ego.isfinite())
            plan = steps.respond(exact, prediction, keep(sound, ego), sound, self.weights, self.config)
            inputs = inputs_between(exact.state[:, 0], plan.reference, scene.dt)[:, None]
            return _like(scene.history, plan.replace(classes=plan.classes.replace(inputs=inputs)))


def _formulation(config: PlannerConfig) -> ModuleType:
    return import_module(_FORMULATIONS[config.formulation])


def _like(given: Tensor, plan: Plan) -> Plan:
    plan = plan if plan.classes.states.dtype == given.dtype else plan.to(given.dtype)
    return plan if plan.status.device == given.device else plan.to(given.device)


def _check_shapes(scene: Scene, prediction: Prediction, **ego_states: Tensor | None) -> None:
    scene.validate()
    check_prediction(prediction, scene)
    shape = (len(scene.valid), scene.horizon, 4)
    for name, states in ego_states.items():
        if states is not None and states.shape != shape:
            raise InputError(f"{name} has shape {tuple(states.shape)}; it must be {shape}")


def _exact(scene: Scene, prediction: Prediction, device: torch.device) -> tuple[Scene, Prediction, Tensor]:
    """Both in float64 and without NaN, and which scenes were sound."""
    if scene.history.device != device:
        scene, prediction = scene.to(device), prediction.to(device)
    scene, sound = scene.to(torch.float64).sanitised()
    prediction, predicted = _sanitised(prediction.to(torch.float64), scene.valid & sound[:, None])
    return scene, prediction, sound & predicted


def _sanitised(prediction: Prediction, agents: Tensor) -> tuple[Prediction, Tensor]:
    """A copy with zeros for padding and for every scene that holds a NaN, and which scenes were sound."""
    states, logits = keep(agents[:, None], prediction.states), prediction.logits.clamp(min=_LEAST_LOGIT)
    embedding = None if prediction.embedding is None else keep(agents, prediction.embedding)
    gives_way = None if prediction.gives_way is None else keep(agents, prediction.gives_way).clamp(0, 1)
    scales = None if prediction.scales is None else keep(agents, prediction.scales.where(prediction.scales >= 0, nan))
    drivers = None if prediction.drivers is None else _possible(keep(agents, prediction.drivers))
    tail = None if prediction.tail is None else keep(agents, prediction.tail)
    parts = [part for part in (states, logits, embedding, gives_way, scales, drivers, tail) if part is not None]
    sound = torch.stack([all_per_member(part.isfinite()) for part in parts]).all(0)
    checked = Prediction(states, logits, embedding, gives_way, scales, drivers, tail)
    return checked.map(lambda tensor: keep(sound, tensor)), sound


def _possible(drivers: Tensor) -> Tensor:
    """Within what each number can mean. One that is not finite stays so."""
    least, greatest = (constant(bounds, drivers) for bounds in zip(*_DRIVER_BOUNDS, strict=True))
    return drivers.clamp(least, greatest).where(drivers.isfinite(), nan)
