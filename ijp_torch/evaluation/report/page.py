"""`report.html`: one file, with no outside resource."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from ijp_torch.evaluation.closed_loop.runner import Job
from ijp_torch.evaluation.report.comparison import FIGURES
from ijp_torch.evaluation.score.total import MULTIPLIERS, WEIGHTS
from ijp_torch.runtime.files import atomic_write

_SHOWN_RADIUS = 70.0
"""Lanes and agents further than this from the ego's path are left out of a playback [m]."""


def write_page(path: Path, metrics: Mapping[str, Any], worst: Sequence[Job]) -> None:
    """Tables from `metrics`, and a playback of each of the `worst` jobs."""
    template = Environment(loader=PackageLoader(__package__, "."), autoescape=True).get_template("page.html")
    text = template.render(
        metrics=metrics, figures=(*FIGURES, "fallback_rate"), playbacks=[_playback(job) for job in worst]
    )
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _playback(job: Job) -> dict[str, Any]:
    (record, rollout), scenario = job.result(), job.episode.build().scenario
    origin = np.array([*rollout.ego[0, :2], 0.0, 0.0])
    low, high = rollout.ego[:, :2].min(0) - _SHOWN_RADIUS, rollout.ego[:, :2].max(0) + _SHOWN_RADIUS
    lanes = [
        lane
        for lane in scenario.lanes.values()
        if (lane.outline.max(0) > low).all() and (lane.outline.min(0) < high).all()
    ]
    near = rollout.present & (np.abs(rollout.states[..., :2] - rollout.ego[:, None, :2]).max(-1) < _SHOWN_RADIUS)
    states = (rollout.states - origin).round(2).tolist()
    lost = [f"{name.replace('_', ' ')} {record[name]:.2f}" for name in (*MULTIPLIERS, *WEIGHTS) if record[name] < 0.995]
    return {
        "title": f"{job.entry.name}, score {record['score']:.2f}: {record['scenario']}, ego {record['ego']}",
        "lost": "; ".join(lost + ([f"fallback: {record['first_failure']}"] if record["fallback_steps"] else [])),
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
        "recorded": (scenario.tracks[record["ego"]].states[:, :2] - origin[:2]).round(2).tolist(),
        "frames": [
            [[track, *row[track]] for track in np.flatnonzero(seen).tolist()]
            for row, seen in zip(states, near, strict=True)
        ],
    }
