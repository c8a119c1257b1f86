"""Planners by name."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from importlib import import_module
from typing import Any

from torch import Tensor, nn

from ijp_torch.datasets.windows import recorded_future
from ijp_torch.errors import InputError
from ijp_torch.planning.baselines.idm import IdmPlanner
from ijp_torch.planning.baselines.single import single_plan
from ijp_torch.planning.baselines.tpp import SamplingPlanner
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene

Planner = Callable[[Scene, Prediction, Tensor | None], Plan]
"""(scene, prediction, what is left of the previous plan) -> plan."""

LOG = "log"
"""The recorded driver. It is the one planner that sees the future."""


def _non_ec(_: nn.Module, planner: JointPlanner) -> Planner:
    config, other = planner.config, deepcopy(planner)
    other.reconfigure(replace(config, ec_agents=0, fixed_agents=config.ec_agents + config.fixed_agents))
    return other


def _tpp(predictor: nn.Module, planner: JointPlanner) -> Planner:
    if not getattr(predictor, "takes_ego_plan", False):
        raise InputError("planner tpp needs a predictor that takes an ego plan; this one suits tpp-unconditioned")
    return SamplingPlanner(planner, predictor)


def _theseus(_: nn.Module, planner: JointPlanner) -> Planner:
    other = deepcopy(planner)
    other.reconfigure(replace(planner.config, optimiser="theseus"))
    return other


_PLANNERS: dict[str, Callable[[nn.Module, JointPlanner], Planner]] = {
    "ijp": lambda _, planner: planner,
    "non-ec-mpc": _non_ec,
    "tpp": _tpp,
    "tpp-unconditioned": lambda _, planner: SamplingPlanner(planner, None),
    "theseus": _theseus,
    "idm": lambda _, planner: IdmPlanner(planner.config),
}


def make_planner(name: str, predictor: nn.Module, planner: JointPlanner, scenario: Scenario | None = None) -> Planner:
    """A built-in planner, or the user's own as `module:Class`. Only `log` needs the scenario."""
    if name in _PLANNERS:
        return _PLANNERS[name](predictor, planner)
    if name == LOG:
        return lambda scene, prediction, _: _recorded(scenario, scene, prediction)
    module, _, attribute = name.replace(":", ".").rpartition(".")
    if not module:
        raise InputError(
            f"there is no planner {name!r}; there are {', '.join([*_PLANNERS, LOG])}, or give module:Class"
        )
    try:
        own = getattr(import_module(module), attribute)()
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"planner {name} cannot be built: {error}") from error
    return lambda scene, prediction, _: _as_plan(name, own(scene, prediction), scene, prediction)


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
