"""An episode to show, and its form in `report.html`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.lanes import Lane

_SHOWN_RADIUS = 70.0
"""Lanes and agents further than this from the ego's path are left out of a playback [m]."""


class Playback(NamedTuple):
    """What the page plays, and wandb gets as a video."""

    title: str
    note: str
    lanes: Sequence[Lane]
    rollout: Rollout
    recorded: np.ndarray | None = None
    """The points of the ego's recording."""

    def as_plain_data(self) -> dict[str, Any]:
        """For the page's script, relative to the ego's start."""
        rollout = self.rollout
        origin = np.array([*rollout.ego[0, :2], 0.0, 0.0])
        low, high = rollout.ego[:, :2].min(0) - _SHOWN_RADIUS, rollout.ego[:, :2].max(0) + _SHOWN_RADIUS
        lanes = [
            lane for lane in self.lanes if (lane.outline.max(0) > low).all() and (lane.outline.min(0) < high).all()
        ]
        near = rollout.present & (np.abs(rollout.states[..., :2] - rollout.ego[:, None, :2]).max(-1) < _SHOWN_RADIUS)
        states = (rollout.states - origin).round(2).tolist()
        return {
            "title": self.title,
            "lost": self.note,
            "lanes": [(lane.outline - origin[:2]).round(2).tolist() for lane in lanes],
            "lights": [
                {
                    "ends": (lane.stop_line - origin[:2]).round(2).tolist(),
                    "colours": [lane.signal(time) for time in rollout.times],
                }
                for lane in lanes
                if lane.lights
            ],
            "times": rollout.times.tolist(),
            "sizes": rollout.sizes.round(2).tolist(),
            "own": rollout.own,
            "recorded": [] if self.recorded is None else (self.recorded - origin[:2]).round(2).tolist(),
            "frames": [
                [[track, *row[track]] for track in np.flatnonzero(seen).tolist()]
                for row, seen in zip(states, near, strict=True)
            ],
        }
