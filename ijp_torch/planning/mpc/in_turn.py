"""The joint problem, solved one side at a time. It is the baseline that predicts a response and then plans alone."""

import torch

from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc import sqp
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.own_terms import OwnTerms

_PLAY = 1e-4
"""Inputs that are held may still change by this much, since the solver needs room between two bounds."""


def optimise(problems: Data, own: OwnTerms | None, config: PlannerConfig) -> sqp.Optimised:
    """The agents answer each seed, by the joint planner's model of them. Then the ego plans for that answer."""
    bodies = torch.arange(problems.sizes.planned, device=problems[Problems.scene].device)
    answered = sqp.optimise(_holding(problems, bodies == PLAN), own, config).best.inputs
    posed = problems.having({Problems.inputs: answered})
    return sqp.optimise(_holding(posed, bodies >= problems.sizes.egos), own, config)


def _holding(problems: Data, bodies: torch.Tensor) -> Data:
    """With the inputs of some planned bodies bound to where they start."""
    inputs, held = problems[Problems.inputs], (bodies & problems[Problems.exists])[:, None, :, None]
    lower, upper = (
        problems[Problems.lower].where(~held, inputs - _PLAY),
        problems[Problems.upper].where(~held, inputs + _PLAY),
    )
    return problems.having({Problems.lower: lower, Problems.upper: upper})
