"""Episodes of a suite as recordings, in which its teacher drives the ego."""

from contextlib import closing

import numpy as np
import shapely

from ijp_torch.suites.episode import EGO, STEP, as_arrays
from ijp_torch.suites.interface import EpisodeId, Suite
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind, Track

_REACH = 50.0
"""Whoever never comes this near to the ego has no part in its task, and is left out [m]."""


def simulate_scenario(suite: Suite, identity: EpisodeId) -> Scenario:
    """One episode, from its first frame to its end. Its ego is the track `ego`.

    The same arguments always give the same scenario, and the splits share none.
    """
    identity, teacher = suite.checked(identity), str(suite.teacher)
    with closing(suite.start(identity, teacher)) as episode:
        suite.drive(episode, teacher)
    bodies, place = episode.bodies, suite.place(identity)
    states, present = as_arrays(episode.frames, list(bodies))
    times, ego = (STEP * np.arange(len(states))).round(6), states[:, list(bodies).index(EGO)]
    tracks = {}
    for index, (name, body) in enumerate(bodies.items()):
        own, seen = states[:, index], present[:, index]
        if body.kind == Kind.VEHICLE and name != EGO and place.ground is not None:
            seen = seen & shapely.contains_xy(place.ground, own[:, :2])
        if (seen & (np.hypot(*(own - ego)[:, :2].T) < _REACH)).any():
            frames = np.flatnonzero(seen)[: 1 if body.kind == Kind.STATIC else None]
            tracks[name] = Track(*body, times[frames], own[frames])
    return Scenario(
        suite.name_of(identity),
        STEP,
        tracks,
        place.lanes,
        ego=EGO,
        areas=place.areas,
        crossings=place.crossings,
        routes={EGO: tuple(place.route)} if place.route else {},
        notes=() if episode.outcome == "goal" else (f"the {teacher} did not reach the goal: {episode.outcome}",),
    )
