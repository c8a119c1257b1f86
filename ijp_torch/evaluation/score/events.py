"""When an episode went wrong, and with whom."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.score.boxes import corners, gaps
from ijp_torch.evaluation.score.collisions import Contact, find_contacts
from ijp_torch.evaluation.score.comfort import BOUNDS, exceeded, signals_of
from ijp_torch.evaluation.score.direction import metres_backwards
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.speed_limit import excess_speed
from ijp_torch.evaluation.score.surface import surface_of
from ijp_torch.evaluation.score.time_to_collision import times_to_each
from ijp_torch.evaluation.score.unscored import red_light_frames
from ijp_torch.world.scenario import Scenario

Event = dict[str, Any]
"""`time` on the episode's clock, `kind`, the id of the other `agent` or None, and `what` happened in words."""

_STANDING, _A_WHILE = 0.5, 2.0
"""An ego that is slower than the first [m/s] for as long as the second [s] has stalled."""
_NEAR = 15.0
_LITTLE_PROGRESS, _SPEEDING = 0.8, 0.95
"""Terms above these are not worth an event."""
_CONTACTS = {
    "stopped ego": "{} hits the standing ego",
    "stopped track": "the ego hits {}, which stands",
    "active rear": "{} hits the ego from behind",
    "active front": "the ego's front hits {}",
    "active lateral": "the ego's side touches {}",
}


def event(rollout: Rollout, frame: int | np.integer, kind: str, what: str, agent: str | None = None) -> Event:
    """At a frame of a rollout."""
    return {"time": round(float(rollout.times[frame]), 6), "kind": kind, "agent": agent, "what": what}


def contact_events(rollout: Rollout, contacts: Sequence[Contact], tracks: Sequence[str]) -> list[Event]:
    """One for each."""
    events = []
    for frame, track, kind, at_fault, delta_v in contacts:
        what = f"{_CONTACTS[kind].format(tracks[track])}, at a difference of {2 * delta_v:.1f} m/s"
        fault = "the ego's fault" if at_fault else "not the ego's fault"
        events.append(event(rollout, frame, "contact", f"{what} ({fault})", tracks[track]))
    return events


def slow_event(rollout: Rollout, tracks: Sequence[str], verdict: str) -> Event:
    """Of an ego that did not get far enough: the start of its longest standstill, or else its slowest instant."""
    speed = np.abs(rollout.ego[:, 2])
    starts, ends = np.flatnonzero(np.diff(np.r_[0, speed < _STANDING, 0])).reshape(-1, 2).T
    frame, what = int(speed.argmin()), f"the ego is at its slowest, {speed.min():.1f} m/s"
    if len(starts) and (duration := (ends - starts).max() * rollout.step) >= _A_WHILE:
        frame, what = int(starts[(ends - starts).argmax()]), f"the ego stands for {duration:.1f} s"
    apart = gaps(rollout.ego[frame], rollout.sizes[rollout.own], rollout.states[frame], rollout.sizes)
    apart = np.where(rollout.others[frame] & ~rollout.behind[frame], apart, np.inf)
    nearest = tracks[int(apart.argmin())] if apart.min() < _NEAR else None
    beside = f", {apart.min():.1f} m from {nearest}" if nearest else ""
    return event(rollout, frame, "slow", f"{what}{beside}; {verdict}", nearest)


def scored_events(
    rollout: Rollout, scenario: Scenario, terms: Mapping[str, float], initial_acceleration: float | None
) -> list[Event]:
    """For the terms that `score_rollout` found wanting, the gravest first."""
    surface, graph, tracks = surface_of(scenario), scenario.graph, list(scenario.tracks)
    place = surface.place(rollout)
    contacts = find_contacts(rollout, place.in_one_lane)
    events = contact_events(rollout, contacts, tracks)
    frame: int | np.integer
    if not terms["drivable_area"]:
        on_road = surface.is_drivable(corners(rollout.ego, rollout.sizes[rollout.own])).reshape(len(rollout.times), -1)
        events.append(event(rollout, on_road.all(1).argmin(), "off_road", "a corner of the ego leaves the road"))
    if terms["driving_direction"] < 1:
        frame = metres_backwards(rollout, graph, place.lanes).argmax()
        events.append(event(rollout, frame, "wrong_way", "the ego drives against its lane's direction"))
    if terms["red_light_rate"]:
        frame = min(red_light_frames(rollout, graph, place.lanes))
        events.append(event(rollout, frame, "red_light", "the ego crosses a stop line at red"))
    if terms["progress"] < _LITTLE_PROGRESS:
        events.append(slow_event(rollout, tracks, f"it gets {terms['progress']:.0%} as far as the recorded driver"))
    if not terms["time_to_collision"] and not any(contact.at_fault for contact in contacts):
        times = times_to_each(rollout, contacts, ~place.in_one_lane | place.in_junction)
        frame, track = np.unravel_index(times.argmin(), times.shape)
        what = f"the ego is {times.min():.1f} s from hitting {tracks[track]}"
        events.append(event(rollout, frame, "near_miss", what, tracks[track]))
    if terms["speed_limit"] < _SPEEDING:
        excess = excess_speed(rollout, graph, place.lanes)
        events.append(event(rollout, excess.argmax(), "speeding", f"the ego is {excess.max():.1f} m/s over the limit"))
    signals = signals_of(rollout, initial_acceleration)
    for name in exceeded(signals)[:1]:
        frame = np.maximum(signals[name] - BOUNDS[name][1], BOUNDS[name][0] - signals[name]).argmax()
        what = f"the ego's {name.replace('_', ' ')} is {signals[name][frame]:.2f}, beyond the bound of comfort"
        events.append(event(rollout, frame, "discomfort", what))
    return events
