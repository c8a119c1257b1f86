"""Planners by name."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ijp_torch.baselines.guided_tpp import GuidedSamplingPlanner
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.baselines.single import single_plan
from ijp_torch.baselines.tpp import SamplingPlanner
from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.planning.config_file import read_planner_section
from ijp_torch.planning.pair import Pair, Planner
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.kinematic import KinematicPredictor
from ijp_torch.runtime.attributes import state_of
from ijp_torch.runtime.configs import override
from ijp_torch.runtime.imports import code_digest
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import recorded_future

LOG = "log"
"""The recorded driver. It is the one planner that sees the future."""
TOLD = "told-ijp"
"""The joint planner, told the traits and intents of a suite's road users."""
_UNHASHED = {"cli", "training", "plotting", "report", "tables"}
"""Packages that have no part in driving or scoring."""


def _changed(planner: JointPlanner, changes: Mapping[str, Any]) -> JointPlanner:
    other = deepcopy(planner)
    other.reconfigure(override(planner.config, changes, "model.planner"))
    return other


def _tpp(pair: Pair) -> Planner:
    conditioned = getattr(pair.predictor, "takes_ego_plan", False)
    if not conditioned:
        raise InputError("planner tpp needs a predictor that takes an ego plan; this one suits tpp-unconditioned")
    return _sampling(pair.planner, pair.predictor)


def _sampling(planner: JointPlanner, predictor: nn.Module | None) -> Planner:
    kind = GuidedSamplingPlanner if planner.config.formulation == "guided" else SamplingPlanner
    return kind(planner, predictor)


_PLANNERS: dict[str, Callable[[Pair], Planner]] = {
    "ijp": lambda pair: pair.planner,
    TOLD: lambda pair: pair.planner,
    "non-ec-mpc": lambda pair: _changed(pair.planner, {"agents_yield": False}),
    "single-start-mpc": lambda pair: _changed(pair.planner, {"sampler": {"single_start": True}}),
    "best-class-mpc": lambda pair: _changed(pair.planner, {"classes": 1}),
    "respond-mpc": lambda pair: _changed(pair.planner, {"optimiser": "in_turn"}),
    "tpp": _tpp,
    "tpp-unconditioned": lambda pair: _sampling(_changed(pair.planner, {"agents_yield": False}), None),
    "theseus": lambda pair: _changed(pair.planner, {"optimiser": "theseus"}),
    "idm": lambda pair: IdmPlanner(pair.planner.config),
}


class Entry(NamedTuple):
    """A planner as the user names it: `KIND`, or `KIND@CONFIG` for the `model.planner` section of a YAML file.

    The kind is a built-in one or `module:Class`.
    """

    name: str
    kind: str
    pair: Pair
    origin: Mapping[str, Any] | None = None
    """Where its pair comes from, as `metrics.json` tells it."""

    @classmethod
    def parse(cls, name: str, pair: Pair) -> "Entry":
        """Read a name. The config's keys replace those of the pair's planner."""
        kind, _, path = name.partition("@")
        if path:
            try:
                pair = pair._replace(planner=_changed(pair.planner, read_planner_section(path)))
            except (InputError, TypeError) as error:
                raise InputError(f"{path}: {error}") from error
        return cls(name, kind, pair)

    @property
    def is_batchable(self) -> bool:
        """Whether all its parts are ours. A user's own may keep state or draw numbers, so it drives alone."""
        predictor, planner, _ = self.pair
        ours = type(predictor) in (KinematicPredictor, AgentFormer) and type(planner) is JointPlanner
        return ours and self.kind in _PLANNERS and not (planner.costs or planner.constraints)

    def digest(self) -> str:
        """A hash of its code, settings and weights. Stored results of another are never taken for its own."""
        predictor, planner, scene_config = self.pair
        parts: list[Any] = [predictor, *planner.costs.values(), *planner.constraints.values()]
        modules = {kind.__module__ for whole in self.pair[:2] for part in whole.modules() for kind in type(part).mro()}
        if self._module:
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(0)
                parts.append(self._own_planner())  # what it has read from files is then among its attributes
            modules.add(self._module)
        package = Path(__file__).parents[1]
        files = [
            path for path in sorted(package.rglob("*.py")) if _UNHASHED.isdisjoint(path.relative_to(package).parts)
        ]
        code = [*map(Path.read_bytes, files), code_digest(modules)]
        weights = [value.cpu().double().numpy() for value in planner.state_dict().values()]
        return digest(code, self.kind, weights, [*map(state_of, parts)], planner.config, scene_config)

    def build(self, scenario: Scenario | None = None) -> Planner:
        """A new planner of this kind. Only `log` needs the scenario."""
        if self.kind in _PLANNERS:
            return _PLANNERS[self.kind](self.pair)
        if self.kind == LOG:
            return lambda scene, prediction, _: _recorded(scenario, scene, prediction)
        if not self._module:
            known = ", ".join([*_PLANNERS, LOG])
            raise InputError(f"--planner: there is no planner {self.kind!r}; there are {known}, or give module:Class")
        own = self._own_planner()
        return lambda scene, prediction, _: _as_plan(self.kind, own(scene, prediction), scene, prediction)

    @property
    def _module(self) -> str:
        """That of a user's planner; empty for a built-in one."""
        return self.kind.replace(":", ".").rpartition(".")[0]

    def _own_planner(self) -> Any:
        try:
            return getattr(import_module(self._module), self.kind[len(self._module) + 1 :])()
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"--planner: {self.kind} cannot be built: {error}") from error


def _recorded(scenario: Scenario | None, scene: Scene, prediction: Prediction) -> Plan:
    future = None if scenario is None else recorded_future(scenario, scene)
    if future is None or not future.valid[0, 0].all():
        raise InputError(f"planner log: track {scene.frames[0].agent_ids[0]!r} is not recorded over the whole horizon")
    return single_plan(scene, prediction, future.states[:, 0])


def _as_plan(name: str, result: Any, scene: Scene, prediction: Prediction) -> Plan:
    if isinstance(result, Plan):
        return result
    shape = (len(scene.valid), scene.horizon, 4)
    if not isinstance(result, Tensor) or result.shape != shape:
        raise InputError(f"planner {name} must return a Plan, or the ego's states as a tensor of shape {shape}")
    return single_plan(scene, prediction, result)
