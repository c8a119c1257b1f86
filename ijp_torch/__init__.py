"""Interactive Joint Planning as a differentiable PyTorch layer.

The names in `__all__` are the public API; everything else is private. They load on first use, so importing
the package costs nothing, and using the planner loads neither Lightning nor wandb nor matplotlib.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "core.errors": ["InputError"],
    "world.lanes": ["Lane", "TrafficLight"],
    "world.scenario": ["Scenario"],
    "world.scene": ["Future", "Scene", "collate"],
    "world.tracks": ["Kind"],
    "qp.layer": ["solve_qp"],
    "qp.problem": ["StageQP"],
    "qp.settings": ["SolverConfig"],
    "qp.solution": ["QPSolution", "QPStatus"],
    "datasets.augmentation": ["Augmentation"],
    "datasets.from_arrays": ["scenario_from_arrays"],
    "datasets.from_tensors": ["future_from_tensors", "scene_from_tensors"],
    "datasets.own_format": ["save_scenario"],
    "datasets.generated.suite": ["generate_scenario"],
    "datasets.sources": ["read_scenario"],
    "world.windows": ["SceneConfig", "make_scene", "recorded_future"],
    "prediction.agentformer.model": ["AgentFormer"],
    "prediction.interface": ["Prediction"],
    "prediction.kinematic": ["KinematicPredictor"],
    "planning.config": ["PlannerConfig"],
    "planning.plan": ["Plan", "PlanStatus", "Role"],
    "planning.planner": ["JointPlanner"],
    "planning.checkpoint": ["load_checkpoint", "save_checkpoint"],
    "driving.driver": ["Driver"],
    "suites.own.task": ["Task"],
    "evaluation.evaluate": ["evaluate"],
    "training.closed_loop": ["ClosedLoopEvaluation"],
    "training.data": ["SceneDataModule"],
    "training.losses": ["LossWeights", "planning_losses"],
    "training.rollouts": ["Rollouts"],
    "training.module": ["PlanningModule"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'ijp_torch' has no attribute {name!r}")
    return getattr(import_module(f"ijp_torch.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
