"""Episodes of the suite as recordings, in which a script drives the ego."""

from contextlib import closing

import numpy as np
import shapely

from ijp_torch.suites.interaction.episode import Episode, as_arrays
from ijp_torch.suites.interaction.names import EpisodeId
from ijp_torch.suites.interaction.scripts import drive_by_script
from ijp_torch.suites.interaction.tasks import EGO, draw_setup
from ijp_torch.suites.interaction.traffic import STEP
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind, Track

_REACH = 50.0
"""Whoever never comes this near to the ego has no part in its task, and is left out [m]."""


def simulate_scenario(task: str, seed: int = 0, split: str = "train") -> Scenario:
    """One episode of the `interaction` suite, from a second before its start to its end. Its ego is the track `ego`.

    The same arguments always give the same scenario, and the splits share none.
    """
    identity = EpisodeId(task, seed, split).checked()
    setup = draw_setup(identity)
    with closing(Episode(setup)) as episode:
        drive_by_script(episode)
    bodies, road = episode.traffic.bodies, setup.road
    states, present = as_arrays(episode.frames, list(bodies))
    times, ego = (STEP * np.arange(len(states))).round(6), states[:, list(bodies).index(EGO)]
    tracks = {}
    for index, (name, body) in enumerate(bodies.items()):
        own, seen = states[:, index], present[:, index]
        if body.kind == Kind.VEHICLE and name != EGO:
            seen = seen & shapely.contains_xy(road.ground, own[:, :2])
        if (seen & (np.hypot(*(own - ego)[:, :2].T) < _REACH)).any():
            frames = np.flatnonzero(seen)[: 1 if body.kind == Kind.STATIC else None]
            tracks[name] = Track(*body, times[frames], own[frames])
    return Scenario(
        identity.name,
        STEP,
        tracks,
        road.lanes,
        ego=EGO,
        areas=road.network.areas,
        crossings=road.network.crossings,
        routes={EGO: tuple(setup.route)},
        notes=() if episode.outcome == "goal" else (f"the script did not reach the goal: {episode.outcome}",),
    )
