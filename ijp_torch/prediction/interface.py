"""What a predictor returns, and what it may offer for training."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.prediction.marginals import joint_futures
from ijp_torch.world.scene import Future, Scene


@dataclass(frozen=True, eq=False)
class Prediction(TensorDataclass):
    """Joint futures of all agents of a `Scene`. Any `nn.Module` that maps a scene to one is a predictor."""

    _AGENT_DIMENSIONS: ClassVar = {"states": 2, "embedding": 1, "gives_way": 1, "scales": 1, "drivers": 1, "tail": 1}

    states: Float[Tensor, "batch mode agent time 4"]
    """x, y, speed, heading at one, two, ... steps after the present. The ego's is its own forecast, which
    the planner ignores unless `PlannerConfig.learn_forecast` is set."""
    logits: Float[Tensor, "batch mode"]
    """Unnormalised log-probabilities of the modes."""
    embedding: Float[Tensor, "batch agent feature"] | None = None
    """Features from which the planner learns its weights and the ego's style."""
    gives_way: Float[Tensor, "batch agent"] | None = None
    """The probability that each agent stays behind an ego that gets in its way. It scales that agent's eta_o."""
    scales: Float[Tensor, "batch agent time 2"] | None = None
    """Standard deviations of the likeliest mode's positions, along the agent's heading and across it [m]. They widen
    the clearance, as `PlannerConfig.uncertainty` says. The guided formulation ignores them."""
    drivers: Float[Tensor, "batch agent trait"] | None = None
    """Five numbers for each agent: the side gap from which it reacts, which is negative if the ego must be inside
    its path [m]; its reaction time [s]; its hardest braking [m/s^2]; the time gap that it wants [s]; and its chance of
    refusing. It takes the place of `gives_way` and of the planner's usual driver. The guided formulation ignores it."""
    tail: Float[Tensor, "batch agent second"] | None = None
    """Each agent's acceleration in each second after the likeliest mode ends [m/s^2]. The planner looks that far ahead
    along the lanes, and without it everyone keeps their last speed. The guided formulation ignores it."""

    @classmethod
    def from_marginals(
        cls,
        scene: Scene,
        positions: Tensor,
        logits: Tensor,
        dt: float = 0.1,
        frame: str = "agent",
        *,
        scales: Tensor | None = None,
        predicted: Tensor | None = None,
        modes: int = 6,
    ) -> "Prediction":
        """Joint futures at the scene's steps, from each agent's own modes of positions.

        The first has everybody's likeliest mode. Each other changes the mode of one agent: those that are likely and
        matter most to the ego. Positions are smoothed, and give the speeds and headings. Gradients reach the
        positions, the logits and the scales. Padding, and a mode whose logit is -inf, may hold anything.

        Args:
            positions: (batch, agent, mode, time, 2) for the scene's agents, the ego included, from one `dt` after the
                present. If they end before the plan does, agents keep their last velocity.
            logits: (batch, agent, mode), unnormalised log-probabilities.
            dt: Seconds between two positions.
            frame: `agent`, relative to each agent's present place with x along its present heading; or `scene`.
            scales: Gaussian standard deviations along the frame's x and y [m], shaped like `positions`; or with one
                column for both.
            predicted: (batch, agent), False for agents that the predictor leaves out. They keep their velocity.
            modes: How many joint futures to make, if agents have more than one mode.
        """
        states, logits, scales = joint_futures(scene, positions, logits, scales, predicted, dt, frame, modes)
        return cls(states, logits, scales=scales)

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
    if prediction.drivers is not None and prediction.drivers.shape != (batch, agents, 5):
        found = tuple(prediction.drivers.shape)
        raise InputError(f"Prediction.drivers has shape {found}; it must be {(batch, agents, 5)}")
    if prediction.tail is not None and (prediction.tail.ndim != 3 or prediction.tail.shape[:2] != (batch, agents)):
        found = tuple(prediction.tail.shape)
        raise InputError(f"Prediction.tail has shape {found}; it must be ({batch}, {agents}, seconds)")
    if prediction.scales is not None and prediction.scales.shape != (batch, agents, scene.horizon, 2):
        found = tuple(prediction.scales.shape)
        raise InputError(f"Prediction.scales has shape {found}; it must be {(batch, agents, scene.horizon, 2)}")
