"""Progress along the recorded driver's route."""

import numpy as np

from ijp_torch.evaluation.score.surface import Surface
from ijp_torch.world.polyline import Polyline, thinned
from ijp_torch.world.route import Route

MAKING_PROGRESS = 0.2
_NOISE = 2.0
"""Distances below this do not tell progress from standing [m]."""


def progress_ratio(ego: np.ndarray, expert: np.ndarray, surface: Surface, route: Route) -> float:
    """The ego's distance along the expert's path over the expert's, at most 1. Steps off the route add nothing."""
    points = thinned(expert[:, :2], 2 * _NOISE)
    onward = points[-1] + _NOISE * np.array([np.cos(expert[-1, 3]), np.sin(expert[-1, 3])])
    path = Polyline(points if len(points) > 1 else np.array([points[0], onward]))
    # In a junction the expert also crosses the lanes of other turns, which do not become part of the route.
    blocks = route.union(*(names for names in surface.lanes_containing(expert[:, :2]) if not names & route))

    def total(states: np.ndarray) -> float:
        on_route = np.array(
            [not surface.names or bool(names & blocks) for names in surface.lanes_containing(states[:, :2])]
        )
        return float((np.diff(path.project(states[:, :2])[0]) * on_route[1:]).sum())

    own = total(ego)
    return 0.0 if own < -_NOISE else min(1.0, max(own, _NOISE) / max(total(expert), _NOISE))
