"""Driving against a lane's direction."""

import numpy as np

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.lane_graph import LaneGraph

_WINDOW, _TOLERATED, _SEVERE = 1.0, 2.0, 6.0
"""A time [s], and the two distances driven backwards within it at which the term falls [m]."""


def driving_direction(rollout: Rollout, graph: LaneGraph, matched: list[list[str]]) -> float:
    """1 if the ego never goes 2 m backwards along its lane within a second, 0.5 if never 6 m, else 0."""
    backwards = metres_backwards(rollout, graph, matched).max()
    return 1.0 if backwards < _TOLERATED else 0.5 if backwards < _SEVERE else 0.0


def metres_backwards(rollout: Rollout, graph: LaneGraph, matched: list[list[str]]) -> np.ndarray:
    """Within the second before each frame."""
    advance = np.zeros(len(matched))
    for frame in range(1, len(matched)):
        lanes = [name for name in matched[frame] if name in matched[frame - 1]]
        steps = (
            np.diff(graph.lanes[name].centre.project(rollout.ego[frame - 1 : frame + 1, :2])[0])[0] for name in lanes
        )
        advance[frame] = max(steps, default=0.0)
    return -np.convolve(advance, np.ones(int(_WINDOW / rollout.step + 1e-6) + 1))[: len(advance)]
