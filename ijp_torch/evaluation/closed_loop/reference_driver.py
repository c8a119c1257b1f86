"""A recording for a planning problem, which has none: progress is measured against a driver."""

from dataclasses import replace

import numpy as np

from ijp_torch.traffic.actors import Actor
from ijp_torch.traffic.from_tracks import actor_for, signals_on
from ijp_torch.traffic.idm import Driver
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.route import route_of
from ijp_torch.world.route_planner import RouteConfig, plan_route
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind
from ijp_torch.world.waypoints import follow, straight_ahead

_LEAST_DESIRED_SPEED = 10.0
_JOINING_LENGTH = 15.0
"""The driver's path leads from the start onto the lane's centre within this distance [m]."""


def with_reference_driver(scenario: Scenario, name: str, step: float, longest: float) -> Scenario:
    """The scenario in which an IDM driver is a track, and drives the problem's route through the replayed traffic.

    It drives for as long as there is recorded traffic or time to reach the goal, and at most `longest` seconds.
    """
    problem = scenario.problems[name]
    start, state = float(problem.start.times[0]), problem.start.states[0]
    ends = [float(track.times[-1]) for track in scenario.tracks.values() if track.kind != Kind.STATIC]
    end = max(ends, default=problem.deadline or np.inf)
    duration = min(end - start, longest) if end > start + step else longest
    times = (start + step * np.arange(int(duration / step + 1e-4) + 1)).round(9)

    graph, route = scenario.graph, route_of(scenario, name)
    config = RouteConfig(ahead=100.0 + 2 * longest * max(state[2], _LEAST_DESIRED_SPEED), behind=0.0)
    sequence = plan_route(graph, route, state[:2], state[3], config)
    way = straight_ahead(state[:2], state[3], config) if sequence is None else follow(graph, sequence, start, config)
    joining = (1 - config.spacing * np.arange(len(way.pose)) / _JOINING_LENGTH).clip(0)[:, None]
    path = Polyline(way.pose[:, :2] + joining * (state[:2] - way.pose[0, :2]))
    wanted = way.speed_limit[0] if np.isfinite(way.speed_limit[0]) else max(state[2], _LEAST_DESIRED_SPEED)
    size = (problem.start.length, problem.start.width)
    driver = Actor(Kind.VEHICLE, *size, path, 0.0, max(state[2], 0.0), Driver(wanted), signals=signals_on(path, graph))

    traffic = Traffic([driver, *(actor_for(track, graph, start)[0] for track in scenario.tracks.values())], start)
    states, present = (part[: len(scenario.tracks)] for part in scenario.table.sample(times))
    driven = []
    for frame in range(len(times)):
        for index, other in enumerate(states[:, frame], 1):
            traffic.place(index, other)
        traffic.present[1:] = present[:, frame]
        driven.append(traffic.states()[0])
        traffic.step(step)
    track = replace(problem.start, times=times, states=np.array([state, *driven[1:]]))
    tracks, routes = {**scenario.tracks, name: track}, {name: tuple(sorted(route))}
    return replace(
        scenario, frame_step=max(scenario.frame_step, step), tracks=tracks, problems={}, ego=name, routes=routes
    )
