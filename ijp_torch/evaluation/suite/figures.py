"""The figures of one episode."""

from collections.abc import Mapping, Sequence

import numpy as np

from ijp_torch.evaluation.closed_loop.trial import Result
from ijp_torch.evaluation.score.collisions import find_contacts
from ijp_torch.evaluation.score.comfort import discomforts
from ijp_torch.evaluation.score.events import contact_events, event, slow_event
from ijp_torch.evaluation.score.imposed import imposed_braking, imposed_delay
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.surface import Surface
from ijp_torch.suites.episode import EGO, STEP, Body, Episode, Frame, as_arrays, frames_since_start
from ijp_torch.suites.interface import EpisodeId, Suite
from ijp_torch.world.lane_graph import LaneGraph

FIGURES = (
    "success",
    "at_fault_collision",
    "contact",
    "off_road",
    "time_to_goal",
    "time_or_failure",
    "imposed_braking",
    "imposed_delay",
    "comfort",
)
"""Each is a number, or None where an episode does not define it."""
KM = "km"
"""The figure for the distance that was driven."""
_ENDINGS = {
    "contact": "the ego touches another road user",
    "off_road": "a corner of the ego leaves the road",
    "missed_goal": "the ego has passed the goal in another lane",
    "red_light": "the ego crosses a stop line at red",
    "off_route": "the ego has left its route",
}
_STALLS = {"time_out": "its time runs out at {:g} s", "stuck": "it counts as stuck at {:g} s"}


def figures_of(suite: Suite) -> tuple[str, ...]:
    """Those that each of its episodes has."""
    return *FIGURES, *suite.endings, *([KM] if suite.per_km else [])


def rate_of(figure: str) -> str:
    """The name of a figure's sum over the kilometres driven."""
    return f"{figure}_per_km"


def judge(suite: Suite, identity: EpisodeId, episode: Episode) -> Result:
    """Of an episode that has ended. It simulates the same traffic without the ego, to see what the ego changed."""
    frames, bodies, outcome = frames_since_start(episode), episode.bodies, str(episode.outcome)
    seen = {name for frame in frames for name in frame}
    names = [name for name in bodies if name in seen]
    rollout, undisturbed = _rollout(frames, bodies, names), suite.without_ego(identity, episode.time)
    free = None if undisturbed is None else _rollout(undisturbed, bodies, names)
    contacts = []
    if outcome == "contact":
        place = suite.place(identity)
        contacts = find_contacts(rollout, Surface(LaneGraph(place.lanes), place.areas).place(rollout).in_one_lane)
    figures = {
        "success": float(outcome == "goal"),
        "at_fault_collision": float(any(contact.at_fault for contact in contacts)),
        "contact": float(outcome == "contact"),
        "off_road": float(outcome == "off_road"),
        "time_to_goal": episode.time if outcome == "goal" else None,
        "time_or_failure": episode.time if outcome == "goal" else suite.failure_time,
        "imposed_braking": None if free is None else imposed_braking(rollout, free),
        "imposed_delay": None if free is None else imposed_delay(rollout, free),
        "comfort": float(not discomforts(rollout, 0.0)),
        **{ending: float(outcome == ending) for ending in suite.endings},
    }
    if suite.per_km:
        figures[KM] = float(np.hypot(*np.diff(rollout.ego[:, :2], axis=0).T).sum()) / 1e3
    detail = "; ".join(f"{contact.type} with {names[contact.track]}" for contact in contacts)
    events = contact_events(rollout, contacts, names)
    if outcome in _STALLS:
        events.append(slow_event(rollout, names, _STALLS[outcome].format(episode.time)))
    elif outcome != "goal" and not events:
        events.append(event(rollout, -1, outcome, _ENDINGS.get(outcome, outcome.replace("_", " "))))
    return {"outcome": outcome, "detail": detail, "events": events, **figures, "tracks": names}, rollout


def _rollout(frames: Sequence[Frame], bodies: Mapping[str, Body], names: list[str]) -> Rollout:
    sizes, kinds = np.array([bodies[name][1:] for name in names]), np.array([bodies[name].kind for name in names])
    times = (STEP * np.arange(len(frames))).round(6)
    return Rollout(times, *as_arrays(frames, names), sizes, kinds, names.index(EGO))
