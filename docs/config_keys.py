"""Every key of a config, with its default. `model` and `data` take the arguments of `PlanningModule` and
`SceneDataModule`, and `trainer` those of Lightning's `Trainer`.

.. include:: settings.md
   :start-line: 1
"""

from ijp_torch import Augmentation, LossWeights, PlanningModule, SceneConfig, SceneDataModule, SolverConfig
from ijp_torch.planning.config import (
    CostWeights,
    LearnedRanges,
    Limits,
    PlannerConfig,
    ReferenceConfig,
    Safety,
    SamplerConfig,
    Yielding,
)
from ijp_torch.planning.config_interactive import Contingency, Driving, Interaction
from ijp_torch.world.route_planner import RouteConfig

__all__ = [  # noqa: RUF022  (the order of the page)
    "PlannerConfig",
    "Interaction",
    "Contingency",
    "Driving",
    "CostWeights",
    "Yielding",
    "ReferenceConfig",
    "SamplerConfig",
    "Safety",
    "Limits",
    "LearnedRanges",
    "SolverConfig",
    "PlanningModule",
    "LossWeights",
    "SceneDataModule",
    "Augmentation",
    "SceneConfig",
    "RouteConfig",
]
