"""The predictor and the planner of a driver, run so that a scene's plan does not depend on its batch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import is_dataclass, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from ijp_torch.core.errors import InputError
from ijp_torch.driving.observation import by_name
from ijp_torch.planning.checkpoint import BUNDLED, load_checkpoint
from ijp_torch.planning.config import Limits, ReferenceConfig
from ijp_torch.planning.pair import Planner, untrained_pair
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.interface import Prediction, check_prediction
from ijp_torch.prediction.kinematic import KinematicPredictor
from ijp_torch.world.scene import Scene, collate
from ijp_torch.world.windows import SceneConfig

_VEHICLE_LIMITS = ("max_speed", "max_acceleration", "max_braking", "max_steering")
"""The fields of `Limits` that a simulator may report of its vehicle."""
Revision = Callable[[Scene, Prediction], Prediction]
"""Changes the prediction for one scene."""


class Outcome(NamedTuple):
    """How planning went for one scene."""

    scene: Scene
    """Padded as the plan is."""
    plan: Plan | None
    failure: str
    prediction: Prediction | None = None


class Models:
    """The caller's modules keep their mode, their device and their gradients."""

    def __init__(
        self,
        checkpoint: str | PathLike[str] | None,
        predictor: nn.Module | None,
        planner: Planner | None,
        scene_config: SceneConfig | None,
        device: str | torch.device,
        allow_import: bool,
    ) -> None:
        for name, given in (("predictor", predictor), ("planner", planner)):
            if given is not None and (isinstance(given, type) or not callable(given)):
                raise InputError(f"the {name} is {given!r}; it must be a module or a function")
        pair = untrained_pair() if checkpoint is None else load_checkpoint(checkpoint, allow_import=allow_import)
        self.config, self.device = scene_config or pair.scene_config, _checked_device(device)
        self._originals = (
            pair.predictor if predictor is None else predictor,
            pair.planner if planner is None else planner,
        )
        self._predictor, self._planner = (_on_device(part, self.device) for part in self._originals)
        own = getattr(self._planner, "config", None)
        self.limits: Limits = getattr(own, "limits", pair.planner.config.limits)
        self.stop_margin: float = getattr(getattr(own, "reference", None), "stop_margin", ReferenceConfig.stop_margin)
        self.turns_about_centre = getattr(own, "formulation", None) == "guided"
        """Whether the planner takes the ego's heading for the direction in which its centre travels."""
        in_double = any(tensor.dtype == torch.float64 for tensor in _tensors(self._predictor))
        self.dtype = torch.float64 if in_double else torch.float32
        built_in = checkpoint is None or str(checkpoint) in BUNDLED
        identities = (
            str(checkpoint) if given is None and built_in else id(used)
            for given, used in zip((predictor, planner), self._originals, strict=True)
        )
        self.batch_key: tuple[Any, ...] = (*identities, self.config, self.device)
        """Equal for models whose scenes can be planned in one call."""

    def within(self, vehicle: Mapping[str, float] | None) -> "Models":
        """Models that count on no more than a vehicle can do. The caller's planner keeps its settings and weights."""
        lower = {name: value for name, value in _checked_limits(vehicle).items() if value < getattr(self.limits, name)}
        if not lower:
            return self
        other = copy(self)
        other.limits = replace(self.limits, **lower)
        other.batch_key = (*self.batch_key, other.limits)
        config: Any = getattr(self._planner, "config", None)
        if hasattr(config, "limits") and is_dataclass(type(config)):
            other._planner = copy(self._planner)
            vars(other._planner)["config"] = config = replace(config, limits=other.limits)
            if hasattr(type(other._planner), "reconfigure"):
                other._planner.reconfigure(config)
        return other

    def plan(
        self, scenes: Sequence[Scene], previous: Tensor | None, revisions: Sequence[Revision | None]
    ) -> list[Outcome]:
        """Plan single scenes as one batch. If that raises, each is planned alone, so that only the culprit fails."""
        batch, members = collate(scenes), [slice(index, index + 1) for index in range(len(scenes))]
        try:
            with torch.no_grad(), _evaluating(self._predictor, self._planner):
                prediction = self._predict(scenes, batch)
                revised = zip(revisions, scenes, members, strict=True)
                if singles := [revise(scene, prediction.select(one)) for revise, scene, one in revised if revise]:
                    prediction = _joined(singles)
                plan = self._planner(batch, prediction, previous)
        except InputError:
            raise
        except Exception as error:  # whatever a user's planner raises, the drive goes on
            if len(scenes) == 1:
                return [Outcome(batch, None, f"{type(error).__name__}: {error}")]
            return [
                self.plan(scenes[one], None if previous is None else previous[one], revisions[one])[0]
                for one in members
            ]
        if not isinstance(plan, Plan):
            raise InputError(f"the planner returned a {type(plan).__name__}; it must return a Plan")
        sound = (plan.ok & plan.ego.isfinite().flatten(1).all(1)).tolist()
        failures = ["" if ok else f"status {status}" for ok, status in zip(sound, plan.status.tolist(), strict=True)]
        return [
            Outcome(batch.select(one), plan.select(one), why, prediction.select(one))
            for one, why in zip(members, failures, strict=True)
        ]

    @cached_property
    def _exact(self) -> nn.Module:
        """A copy of the predictor in float64."""
        with torch.inference_mode(False):
            return deepcopy(self._predictor).double().eval()

    def _predict(self, scenes: Sequence[Scene], batch: Scene) -> Prediction:
        """Scene by scene, or in float64: float32's last digits depend on the batch, and grow in a closed loop."""
        if type(self._predictor) is KinematicPredictor:
            return self._predictor(batch.to(torch.float64)).to(self.dtype)
        if type(self._predictor) is AgentFormer:
            self._exact.load_state_dict(self._predictor.state_dict())  # the caller may train it between two steps
            return self._exact(batch.to(torch.float64)).to(self.dtype)
        singles = [self._predictor(scene) for scene in scenes]
        for single, scene in zip(singles, scenes, strict=True):
            check_prediction(single, scene)
        return _joined(singles)


def _joined(singles: Sequence[Prediction]) -> Prediction:
    """Predictions for single scenes as a batch, padded to the most agents."""
    if len(singles) == 1:
        return singles[0]
    states = pad_sequence([single.states[0].transpose(0, 1) for single in singles], batch_first=True)

    def by_agent(parts: list[Tensor | None]) -> Tensor | None:
        given = [part[0] for part in parts if part is not None]
        return pad_sequence(given, batch_first=True) if given else None

    return Prediction(
        states=states.transpose(1, 2),
        logits=torch.cat([single.logits for single in singles]),
        embedding=by_agent([single.embedding for single in singles]),
        gives_way=by_agent([single.gives_way for single in singles]),
        scales=by_agent([single.scales for single in singles]),
        drivers=by_agent([single.drivers for single in singles]),
        tail=by_agent([single.tail for single in singles]),
    )


def _checked_limits(given: Any) -> dict[str, float]:
    limits = {}
    for name, value in by_name(given, "limits").items():
        if name not in _VEHICLE_LIMITS:
            raise InputError(f"`limits` names {name!r}; it may name {', '.join(_VEHICLE_LIMITS)}")
        if not (isinstance(value, Real) and float(value) > 0):
            raise InputError(f"the limit {name} is {value!r}; it must be a number above 0")
        limits[name] = float(value)
    return limits


def _checked_device(device: str | torch.device) -> torch.device:
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"the device {device!r} cannot be used: {str(error).splitlines()[0]}") from error


def _tensors(part: Any) -> list[Tensor]:
    return [*part.parameters(), *part.buffers()] if isinstance(part, nn.Module) else []


def _on_device(part: Any, device: torch.device) -> Any:
    """Itself if it is there, else a copy."""
    return part if all(tensor.device == device for tensor in _tensors(part)) else deepcopy(part).to(device)


@contextmanager
def _evaluating(*parts: Any) -> Iterator[None]:
    training = [module for part in parts if isinstance(part, nn.Module) for module in part.modules() if module.training]
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True
