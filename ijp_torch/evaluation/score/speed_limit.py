"""Keeping to the speed limit."""

import numpy as np

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.lane_graph import LaneGraph

_WORST_EXCESS = 2.23
"""The mean excess at which the term reaches zero [m/s]."""


def speed_limit_compliance(rollout: Rollout, graph: LaneGraph, matched: list[list[str]]) -> float:
    """1 less the mean excess over the highest limit of the matched lanes, as a share of 2.23 m/s."""
    excess = excess_speed(rollout, graph, matched).sum() * rollout.step
    return max(0.0, 1.0 - float(excess / (_WORST_EXCESS * np.ptp(rollout.times))))


def excess_speed(rollout: Rollout, graph: LaneGraph, matched: list[list[str]]) -> np.ndarray:
    """At each frame [m/s]."""
    limits = np.array([max((graph.lanes[name].speed_limit for name in names), default=np.inf) for names in matched])
    return (np.abs(rollout.ego[:, 2]) - limits).clip(0)
