"""Handing the joint problems to the configured optimiser."""

from collections.abc import Callable
from importlib import import_module

from torch import Tensor

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.problem import JointProblem
from ijp_torch.planning.mpc.sqp import Optimised

Solve = Callable[[JointProblem, Tensor], Optimised]
"""(the problems, the scene of each) -> their solutions."""


def optimiser(config: PlannerConfig) -> Callable[[JointProblem, PlannerConfig], Optimised]:
    """Imported on demand, since Theseus is optional."""
    return import_module(f"ijp_torch.planning.mpc.{config.optimiser}").optimise
