"""What a predictor returns, and what it may offer for training."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.world.scene import Future, Scene


@dataclass(frozen=True, eq=False)
class Prediction(TensorDataclass):
    """Joint futures of all agents of a `Scene`. Any `nn.Module` that maps a scene to one is a predictor."""

    _AGENT_DIMENSIONS: ClassVar = {"states": 2, "embedding": 1, "gives_way": 1}

    states: Float[Tensor, "batch mode agent time 4"]
    """x, y, speed, heading at one, two, ... steps after the present. The ego's is its own forecast, which
    the planner ignores unless `PlannerConfig.learn_forecast` is set."""
    logits: Float[Tensor, "batch mode"]
    """Unnormalised log-probabilities of the modes."""
    embedding: Float[Tensor, "batch agent feature"] | None = None
    """Features from which the planner learns its weights and the ego's style."""
    gives_way: Float[Tensor, "batch agent"] | None = None
    """The probability that each agent stays behind an ego that gets in its way. It scales that agent's eta_o."""

    @property
    def probabilities(self) -> Float[Tensor, "batch mode"]:
        """Probabilities of the modes."""
        return self.logits.softmax(-1)


@runtime_checkable
class TrainsItself(Protocol):
    """A predictor with losses of its own, such as a variational bound."""

    def predict_with_losses(self, scene: Scene, future: Future) -> tuple[Prediction, dict[str, Tensor]]:
        """The prediction, which must not depend on `future`, and weighted scalar losses to add."""


def check_prediction(prediction: object, scene: Scene) -> None:
    """Raise `InputError` unless a predictor's result fits the scene."""
    if not isinstance(prediction, Prediction):
        raise InputError(f"the predictor returned a {type(prediction).__name__}; it must return a Prediction")
    batch, agents = scene.valid.shape
    shape = tuple(prediction.states.shape)
    if len(shape) != 5 or shape[1] == 0 or shape != (batch, shape[1], agents, scene.horizon, 4):
        raise InputError(
            f"Prediction.states has shape {shape}; it must be ({batch}, modes, {agents}, {scene.horizon}, 4)"
        )
    if prediction.logits.shape != shape[:2]:
        raise InputError(f"Prediction.logits has shape {tuple(prediction.logits.shape)}; it must be {shape[:2]}")
    if prediction.gives_way is not None and prediction.gives_way.shape != (batch, agents):
        found = tuple(prediction.gives_way.shape)
        raise InputError(f"Prediction.gives_way has shape {found}; it must be {(batch, agents)}")
