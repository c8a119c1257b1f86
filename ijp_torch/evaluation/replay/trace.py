"""What the planner saw and weighed at each step of an episode, as plain data for a playback."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop.sensor import true_id
from ijp_torch.evaluation.replay.replanning import Replanned
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.planning.explanation import explained_classes
from ijp_torch.runtime.files import atomic_write
from ijp_torch.runtime.text import writable
from ijp_torch.simulators.sumo.process import SimulatorError

Trace = list[dict[str, Any]]
"""One entry for each plan. Points are relative to the ego's start, and agents are places among the tracks."""

_POINTS, _MOST_BINDING, _MOST_MODES = 10, 4, 3
_LEAST_TERM, _LEAST_CHANCE = 0.05, 0.1
_log = logging.getLogger(__name__)


def trace_of(path: Path, replan: Callable[[], Sequence[Replanned]], rollout: Rollout, tracks: Sequence[str]) -> Trace:
    """From `path` if an earlier call left it there. An episode that cannot be planned again has an empty one."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(path.read_bytes())
        if content["checksum"] == digest(content["steps"]):
            return content["steps"]
    try:
        steps = writable([_traced(own, rollout.ego[0, :2], list(tracks)) for own in replan()])
    except (InputError, SimulatorError) as error:
        _log.warning("a playback is without its plans: %s", error)
        return []
    with atomic_write(path) as draft:
        draft.write_text(json.dumps({"checksum": digest(steps), "steps": steps}), encoding="utf-8")
    return steps


def _traced(replanned: Replanned, origin: np.ndarray, tracks: list[str]) -> dict[str, Any]:
    step = replanned.step
    scene, plan, prediction, (frame,) = step.scene, step.plan, step.prediction, step.scene.frames
    traced = {"frame": replanned.frame, "exact": replanned.exact, "failure": step.failure, "classes": [], "agents": []}
    if plan is None or prediction is None or step.failure:
        return traced
    kept = np.unique(np.linspace(0, scene.horizon, _POINTS + 1).round().astype(int))

    def path(agent: int, states: Tensor) -> list[list[float]]:
        points = np.vstack([scene.state[0, agent, :2].cpu().numpy(), states[:, :2].cpu().double().numpy()])
        return np.nan_to_num(frame.to_world(points[kept]) - origin, posinf=0, neginf=0).round(1).tolist()

    classes = [
        {
            "name": own.name,
            "cost": _finite(own.cost),
            "terms": {name: _finite(cost) for name, cost in own.terms.items() if cost >= _LEAST_TERM},
            "binding": [[*row[:3], _finite(row.margin)] for row in own.binding[:_MOST_BINDING]],
            "path": path(0, plan.classes.states[0, own.slot, 0]),
        }
        for own in explained_classes(scene, plan)
    ]
    chances, agents = prediction.probabilities[0].tolist(), []
    modes = sorted(range(len(chances)), key=lambda mode: -chances[mode])[:_MOST_MODES]
    for agent, name in list(enumerate(frame.agent_ids))[1:]:
        considered = bool(plan.considered[0, agent])
        shown = modes[:1] + [mode for mode in modes[1:] if considered and chances[mode] >= _LEAST_CHANCE]
        predicted = [path(agent, prediction.states[0, mode, agent]) for mode in shown]
        response = path(agent, plan.states[0, agent]) if plan.joint[0, agent] else None
        agents.append(
            {
                "track": tracks.index(true_id(name, tracks)),
                "considered": considered,
                "predicted": predicted,
                "response": None if response == predicted[0] else response,
            }
        )
    return traced | {"times": (scene.dt * kept).round(3).tolist(), "classes": classes, "agents": agents}


def _finite(value: float) -> float:
    return round(float(np.nan_to_num(value, posinf=1e9, neginf=-1e9)), 2)
