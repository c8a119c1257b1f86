"""The figures of one episode."""

from functools import cache
from typing import Any

import numpy as np

from ijp_torch.evaluation.score.collisions import find_contacts
from ijp_torch.evaluation.score.comfort import discomforts
from ijp_torch.evaluation.score.events import contact_events, event, slow_event
from ijp_torch.evaluation.score.imposed import imposed_braking, imposed_delay
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.surface import Surface
from ijp_torch.suites.interaction.episode import Episode, Frame, as_arrays, frames_without_ego
from ijp_torch.suites.interaction.names import VERSION, EpisodeId
from ijp_torch.suites.interaction.roads import Road
from ijp_torch.suites.interaction.tasks import EGO, Setup, draw_setup
from ijp_torch.suites.interaction.traffic import STEP, bodies_of
from ijp_torch.world.lane_graph import LaneGraph

SIMULATOR_FAILURE = "simulator_failure"
FIGURES = (
    "success",
    "at_fault_collision",
    "contact",
    "off_road",
    "time_to_goal",
    "imposed_braking",
    "imposed_delay",
    "comfort",
)
"""Each is a number, or None where an episode does not define it."""
_ENDINGS = {
    "contact": "the ego touches another road user",
    "off_road": "a corner of the ego leaves the road",
    "missed_goal": "the ego has passed the goal in another lane",
}


def judge(identity: EpisodeId, episode: Episode) -> tuple[dict[str, Any], Rollout]:
    """Of an episode that has ended. It simulates the same traffic without the ego, to see what the ego changed."""
    setup, frames = episode.setup, episode.frames_since_start
    names, rollout = _rollout(setup, frames)
    free = _rollout(setup, frames_without_ego(setup, episode.time), names)[1]
    contacts = []
    if episode.outcome == "contact":
        contacts = find_contacts(rollout, _surface(setup.road).place(rollout).in_one_lane)
    figures = {
        "success": float(episode.outcome == "goal"),
        "at_fault_collision": float(any(contact.at_fault for contact in contacts)),
        "contact": float(episode.outcome == "contact"),
        "off_road": float(episode.outcome == "off_road"),
        "time_to_goal": episode.time if episode.outcome == "goal" else None,
        "imposed_braking": imposed_braking(rollout, free),
        "imposed_delay": imposed_delay(rollout, free),
        "comfort": float(not discomforts(rollout, 0.0)),
    }
    detail = "; ".join(f"{contact.type} with {names[contact.track]}" for contact in contacts)
    events = contact_events(rollout, contacts, names)
    if episode.outcome == "time_out":
        events.append(slow_event(rollout, names, f"its time runs out at {episode.time:g} s"))
    elif episode.outcome != "goal" and not events:
        events.append(event(rollout, -1, str(episode.outcome), _ENDINGS[str(episode.outcome)]))
    return _record(identity, str(episode.outcome), detail, figures, names) | {"events": events}, rollout


def judge_failure(identity: EpisodeId, cause: str) -> tuple[dict[str, Any], Rollout]:
    """An episode whose simulator died is no success, and defines no other figure."""
    setup = draw_setup(identity)
    names, rollout = _rollout(setup, [{EGO: tuple(setup.start)}])
    return _record(identity, SIMULATOR_FAILURE, cause, dict.fromkeys(FIGURES) | {"success": 0.0}, names), rollout


def _record(identity: EpisodeId, outcome: str, detail: str, figures: dict, names: list[str]) -> dict[str, Any]:
    about = {"task": identity.task, "density": identity.density, "drivers": identity.drivers}
    ending = {"outcome": outcome, "detail": detail, "events": []}
    return {"scenario": identity.name, "suite_version": VERSION, **about, **ending, **figures, "tracks": names}


def _rollout(setup: Setup, frames: list[Frame], names: list[str] | None = None) -> tuple[list[str], Rollout]:
    bodies = bodies_of(setup)
    names = names or [name for name in bodies if any(name in frame for frame in frames)]
    sizes, kinds = np.array([bodies[name][1:] for name in names]), np.array([bodies[name].kind for name in names])
    times = (STEP * np.arange(len(frames))).round(6)
    return names, Rollout(times, *as_arrays(frames, names), sizes, kinds, names.index(EGO))


@cache
def _surface(road: Road) -> Surface:
    return Surface(LaneGraph(road.lanes), road.network.areas)
