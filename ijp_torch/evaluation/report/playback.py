"""An episode to show, and its form in `report.html`."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.evaluation.replay.trace import Trace
from ijp_torch.evaluation.report.diagnosis import diagnose
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.runtime.text import writable
from ijp_torch.world.lanes import Lane

_SHOWN_RADIUS = 70.0
"""Lanes and agents further than this from the ego's path are left out of a playback [m]."""
_LEAD_IN = 1.5
"""A playback opens this long before its first event [s]."""


def reopening_command(folder: Path, record: Mapping[str, Any]) -> str:
    """For a step of an episode, but for its `--time`."""
    words = ["ijp", "plan", writable(str(folder)), "--explain", f"--planner={record['planner']}"]
    return shlex.join([*words, "--episode", str(record["episode"])])


class Playback(NamedTuple):
    """What the page plays, and wandb gets as a video."""

    title: str
    note: str
    lanes: Sequence[Lane]
    rollout: Rollout
    record: Mapping[str, Any]
    """As `metrics.json` has it."""
    tracks: list[str]
    steps: Trace
    recorded: np.ndarray | None = None
    """The points of the ego's recording."""

    def as_plain_data(self, folder: Path) -> dict[str, Any]:
        """For the page's script, relative to the ego's start."""
        rollout = self.rollout
        origin = np.array([*rollout.ego[0, :2], 0.0, 0.0])
        low, high = rollout.ego[:, :2].min(0) - _SHOWN_RADIUS, rollout.ego[:, :2].max(0) + _SHOWN_RADIUS
        lanes = [
            lane for lane in self.lanes if (lane.outline.max(0) > low).all() and (lane.outline.min(0) < high).all()
        ]
        near = rollout.present & (np.abs(rollout.states[..., :2] - rollout.ego[:, None, :2]).max(-1) < _SHOWN_RADIUS)
        states = (rollout.states - origin).round(2).tolist()
        events, start = self.record.get("events", []), 0
        if events:
            time = events[0]["time"] + (_LEAD_IN if events[0]["kind"] == "slow" else -_LEAD_IN)
            start = int(np.abs(rollout.times - time).argmin())
        return {
            "events": events,
            "start": start,
            "diagnosis": diagnose(events[0], self.steps, rollout, self.tracks) if events else [],
            "steps": self.steps,
            "tracks": self.tracks,
            "command": reopening_command(folder, self.record) if self.record["planning_ms"] else None,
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
