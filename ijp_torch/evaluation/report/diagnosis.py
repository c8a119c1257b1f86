"""A few sentences on what the planner believed and chose as an episode went wrong."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.replay.trace import Trace
from ijp_torch.evaluation.report.glossary import glossed
from ijp_torch.evaluation.score.events import Event
from ijp_torch.evaluation.score.rollout import Rollout

_SPAN = 3.0
"""The plans of so long before an event are looked at; for a standstill, those after its start [s]."""
_FORESIGHT = 1.5
"""The prediction that is held against the truth is the one of about this long before a contact [s]."""


def diagnose(event: Event, trace: Trace, rollout: Rollout, tracks: Sequence[str]) -> list[str]:
    """All of it is read from the plans, and none of it is a guess."""
    stalled = event["kind"] == "slow"
    start, end = (event["time"], event["time"] + _SPAN) if stalled else (event["time"] - _SPAN, event["time"])
    steps = [step for step in trace if start - 1e-6 <= rollout.times[step["frame"]] <= end + 1e-6]
    planned, sentences = [step for step in steps if step["classes"]], []
    if failed := [step["failure"] for step in steps if step["failure"]]:
        sentences.append(f"At {len(failed)} of {len(steps)} steps there was no plan, and the ego braked: {failed[0]}.")
    if not planned:
        return sentences
    if event["agent"] in tracks and not stalled:
        sentences += _foresight(event, planned, rollout, tracks.index(event["agent"]))
    chosen, count = Counter(step["classes"][0]["name"] for step in planned).most_common(1)[0]
    span = f"From {rollout.times[steps[0]['frame']]:.1f} s to {rollout.times[steps[-1]['frame']]:.1f} s"
    sentences.append(f"{span} the planner chose “{chosen}” at {count} of {len(steps)} steps.")
    typical = [step for step in planned if step["classes"][0]["name"] == chosen]
    sentences += [*_held_by([step["classes"][0] for step in typical]), *_runner_up(typical)]
    return sentences


def _held_by(classes: Sequence[dict[str, Any]]) -> list[str]:
    """The two constraints that bind one class most often, over some steps."""
    rows: dict[str, list[list[Any]]] = {}
    for own in classes:
        for row in own["binding"]:
            rows.setdefault(row[0], []).append(row)
    words = []
    for name in sorted(rows, key=lambda name: -len(rows[name]))[:2]:
        agents = [agent for agent, _ in Counter(row[1] for row in rows[name] if row[1]).most_common(2)]
        least = min(row[3] for row in rows[name])
        violated = f", violated by up to {-least:.1f}" if least < -0.1 else ""
        count = sum(any(row[0] == name for row in own["binding"]) for own in classes)
        whom = f" with {' and '.join(agents)}" if agents else ""
        words.append(f"{glossed(name)}{whom} at {count} of its {len(classes)} steps{violated}")
    return [f"That class was bound by {'; and by '.join(words)}."] if words else []


def _runner_up(steps: Trace) -> list[str]:
    pairs = [step["classes"][:2] for step in steps if len(step["classes"]) > 1]
    if not pairs:
        return ["It had no other class to choose."]
    name = Counter(second["name"] for _, second in pairs).most_common(1)[0][0]
    pairs = [pair for pair in pairs if pair[1]["name"] == name]
    excess: dict[str, float] = {}
    for first, second in pairs:
        for term, cost in second["terms"].items():
            excess[term] = excess.get(term, 0.0) + cost - first["terms"].get(term, 0.0)
    more = np.median([second["cost"] - first["cost"] for first, second in pairs])
    reason = f", most of all in {glossed(max(excess, key=excess.__getitem__))}" if excess else ""
    return [
        f"The best class that it rejected, “{name}”, cost {more:.0f} more{reason}.",
        *_held_by([own for _, own in pairs]),
    ]


def _foresight(event: Event, steps: Trace, rollout: Rollout, track: int) -> list[str]:
    step = min(steps, key=lambda own: abs(event["time"] - _FORESIGHT - rollout.times[own["frame"]]))
    when, name = float(rollout.times[step["frame"]]), event["agent"]
    seen = next((agent for agent in step["agents"] if agent["track"] == track), None)
    if seen is None:
        return [f"At {when:.1f} s, {name} was not in the planner's scene."]
    frame = int(np.abs(rollout.times - event["time"]).argmin())
    truth = rollout.states[frame, track, :2] - rollout.ego[0, :2]

    def error(path: Any) -> float:
        place = [np.interp(event["time"] - when, step["times"], column) for column in np.transpose(path)]
        return float(np.hypot(*(place - truth)))

    sentences = [
        f"At {when:.1f} s the likeliest prediction for {event['time']:.1f} s put {name} "
        f"{error(seen['predicted'][0]):.1f} m from where it then was."
    ]
    if seen["response"]:
        sentences.append(f"The plan counted on {name} to give way, and so put it {error(seen['response']):.1f} m off.")
    if not seen["considered"]:
        sentences.append(f"{name} was not among the agents that the plan kept clear of.")
    return sentences
