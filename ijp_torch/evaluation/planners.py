"""Planners by name."""

import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor, nn

from ijp_torch.baselines.guided_tpp import GuidedSamplingPlanner
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.baselines.single import single_plan
from ijp_torch.baselines.tpp import SamplingPlanner
from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.planning.migration import migrated_config
from ijp_torch.planning.pair import Pair, Planner
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.kinematic import KinematicPredictor
from ijp_torch.runtime.configs import override, read_yaml
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import recorded_future

LOG = "log"
"""The recorded driver. It is the one planner that sees the future."""
_UNHASHED = {"cli", "training", "plotting", "report"}
"""Packages that have no part in driving or scoring."""
_PLAIN = (bool, int, float, str)


def _changed(planner: JointPlanner, changes: Mapping[str, Any]) -> JointPlanner:
    other = deepcopy(planner)
    other.reconfigure(override(planner.config, changes))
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
    "non-ec-mpc": lambda pair: _changed(pair.planner, {"agents_yield": False}),
    "single-start-mpc": lambda pair: _changed(pair.planner, {"sampler": {"single_start": True}}),
    "tpp": _tpp,
    "tpp-unconditioned": lambda pair: _sampling(pair.planner, None),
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

    @classmethod
    def parse(cls, name: str, pair: Pair) -> "Entry":
        """Read a name. The config's keys replace those of the pair's planner."""
        kind, _, path = name.partition("@")
        if path:
            try:
                section = migrated_config(read_yaml(Path(path)))
                for key in ("model", "planner"):
                    section = section.get(key) if isinstance(section, dict) else None
                if not isinstance(section, dict):
                    raise InputError("it has no `model.planner` section")
                pair = pair._replace(planner=_changed(pair.planner, section))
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
        own = [predictor, *planner.costs.values(), *planner.constraints.values()]
        modules = [*(type(part).__module__ for part in own), self.kind.replace(":", ".").rpartition(".")[0]]
        files = [Path(file) for name in modules if (file := getattr(sys.modules.get(name), "__file__", None))]
        package = Path(__file__).parents[1]
        files += [
            path for path in sorted(package.rglob("*.py")) if _UNHASHED.isdisjoint(path.relative_to(package).parts)
        ]
        weights = [
            value.cpu().double().numpy() for part in (predictor, planner) for value in part.state_dict().values()
        ]
        settings = [{key: value for key, value in vars(part).items() if type(value) in _PLAIN} for part in own]
        for part in settings:
            del part["training"]
        arguments = getattr(predictor, "init_args", None)
        return digest(
            [*map(Path.read_bytes, files)], self.kind, weights, settings, arguments, planner.config, scene_config
        )

    def build(self, scenario: Scenario | None = None) -> Planner:
        """A new planner of this kind. Only `log` needs the scenario."""
        if self.kind in _PLANNERS:
            return _PLANNERS[self.kind](self.pair)
        if self.kind == LOG:
            return lambda scene, prediction, _: _recorded(scenario, scene, prediction)
        module, _, attribute = self.kind.replace(":", ".").rpartition(".")
        if not module:
            known = ", ".join([*_PLANNERS, LOG])
            raise InputError(f"--planner: there is no planner {self.kind!r}; there are {known}, or give module:Class")
        try:
            own = getattr(import_module(module), attribute)()
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"--planner: {self.kind} cannot be built: {error}") from error
        return lambda scene, prediction, _: _as_plan(self.kind, own(scene, prediction), scene, prediction)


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
