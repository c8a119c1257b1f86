"""One scenario out of a nuPlan log."""

import sqlite3
from collections import defaultdict
from itertools import groupby
from pathlib import Path

import numpy as np
import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.nuplan.city import load_city
from ijp_torch.datasets.nuplan.database import opened
from ijp_torch.datasets.nuplan.elements import EGO, EGO_LENGTH, EGO_WIDTH, REAR_AXLE_TO_CENTRE, build_lanes
from ijp_torch.world.lanes import Colour, TrafficLight
from ijp_torch.world.limits import check_counts
from ijp_torch.world.motion import fill_motion
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track, from_velocity

A_LOG = "a nuPlan log"
STEP = 0.1
PAST, LEAD, DURATION = 1.0, 3.0, 15.0
"""A drive lasts `DURATION`, and starts `LEAD` before its anchor, as in the devkit. `PAST` precedes it [s]."""
KINDS = {"vehicle": Kind.VEHICLE, "bicycle": Kind.CYCLIST, "pedestrian": Kind.PEDESTRIAN}
"""Every other category is a static obstacle."""
COLOURS: dict[str, Colour] = {"green": "green", "yellow": "yellow", "red": "red"}

_FOR_EVER = 1e6
_BETWEEN = "WHERE lidar_pc.timestamp BETWEEN ? AND ?"


def read_log(path: Path, map_path: Path, token: str) -> Scenario:
    """The scenario whose anchor is the frame with this token, at 10 Hz."""
    with opened(path, A_LOG) as log:
        anchor = log.execute(
            "SELECT lidar_pc.timestamp, roadblock_ids, goal.x, goal.y FROM lidar_pc "
            "LEFT JOIN scene ON scene.token = scene_token "
            "LEFT JOIN ego_pose AS goal ON goal.token = goal_ego_pose_token WHERE lidar_pc.token = ?",
            [bytes.fromhex(token)],
        ).fetchone()
        if anchor is None:
            raise InputError(f"it has no frame {token}")
        stamp, block_ids, goal_x, goal_y = anchor
        span = [stamp + round(1e6 * seconds) for seconds in (-LEAD - PAST - STEP / 3, DURATION - LEAD + STEP / 3)]
        ego, times, epsg = _ego(log, span, stamp)
        tracks, lights = {EGO: ego, **_others(log, span, times)}, _lights(log, span, times)
        blocks = (block_ids or "").replace(",", " ").split()
        goal = None if None in (goal_x, goal_y) else shapely.Point(float(goal_x), float(goal_y))

    city = load_city(map_path)
    elements, areas, crossings = city.crop(ego.states[:, :2])
    if not elements:
        zones = f" (EPSG {city.epsg}; the log has {epsg})" if epsg and epsg != city.epsg else ""
        raise InputError(f"its map {map_path} is of another city{zones}: no lane lies near the ego")
    lanes, route = build_lanes(elements, lights), city.lanes_of(blocks)
    goals = tuple(name for name in route if name in lanes and shapely.Polygon(lanes[name].outline).intersects(goal))
    return Scenario(
        path.name,
        STEP,
        tracks,
        lanes,
        ego=EGO,
        areas=areas,
        crossings=crossings,
        routes={EGO: route},
        goals={EGO: goals} if goals else {},
    )


def _ego(log: sqlite3.Connection, span: list[int], anchor: int) -> tuple[Track, dict[int, float], int | None]:
    """Its track, the time of each frame that is kept by its timestamp, and its coordinate system."""
    rows = log.execute(
        "SELECT lidar_pc.timestamp, epsg, x, y, vx, qw, qx, qy, qz FROM lidar_pc "
        f"JOIN ego_pose ON ego_pose.token = ego_pose_token {_BETWEEN} ORDER BY lidar_pc.timestamp",
        span,
    ).fetchall()
    if not rows:
        raise InputError("its frames have no ego pose")
    # Timestamps jitter. Each tenth of a second takes the frame that is nearest to it.
    exact = (np.array([row[0] for row in rows]) - anchor) / 1e6 / STEP
    error = np.abs(exact - exact.round())
    order = np.flatnonzero(error < 1 / 3)
    order = order[np.argsort(error[order], kind="stable")]
    steps, first = np.unique(exact[order].round(), return_index=True)
    rows, times = [rows[index] for index in order[first]], ((steps - steps[0]) * STEP).round(9)

    x, y, speed, w, i, j, k = np.array([row[2:] for row in rows], np.float64).T
    heading = np.arctan2(2 * (w * k + i * j), w * w + i * i - j * j - k * k)
    centre = (x + REAR_AXLE_TO_CENTRE * np.cos(heading), y + REAR_AXLE_TO_CENTRE * np.sin(heading))
    track = Track(
        Kind.VEHICLE, EGO_LENGTH, EGO_WIDTH, times, fill_motion(times, np.column_stack([*centre, speed, heading]))
    )
    return track, {row[0]: float(time) for row, time in zip(rows, times, strict=True)}, rows[0][1]


def _others(log: sqlite3.Connection, span: list[int], times: dict[int, float]) -> dict[str, Track]:
    found: dict[tuple[bytes, str], dict[float, list[float]]] = defaultdict(dict)
    for stamp, token, category, *values in log.execute(
        "SELECT lidar_pc.timestamp, track_token, category.name, x, y, vx, vy, yaw, lidar_box.length, lidar_box.width "
        "FROM lidar_pc JOIN lidar_box ON lidar_pc.token = lidar_pc_token JOIN track ON track.token = track_token "
        f"JOIN category ON category.token = category_token {_BETWEEN} ORDER BY lidar_pc.timestamp, track_token",
        span,
    ):
        if stamp in times:
            found[token, category][times[stamp]] = values
    check_counts(tracks=len(found))
    tracks = {}
    for (token, category), rows in found.items():
        kind, own, values = KINDS.get(category, Kind.STATIC), np.array(list(rows)), np.array(list(rows.values()), float)
        size = np.median(values[:, 5:], 0)
        length, width = np.where(size > 0, size, DEFAULT_SIZE[kind]).tolist()
        try:
            tracks[token.hex()] = Track(
                kind, length, width, own, from_velocity(kind, own, values[:, :5]), fleeting=True
            )
        except InputError as error:
            raise InputError(f"track {token.hex()}: {error}") from error
    return tracks


def _lights(log: sqlite3.Connection, span: list[int], times: dict[int, float]) -> dict[str, TrafficLight]:
    """By lane connector. A light is off in the frames that do not list it. What the last frame shows stays."""
    shown: dict[str, dict[int, Colour]] = defaultdict(dict)
    for stamp, connector, status in log.execute(
        "SELECT lidar_pc.timestamp, lane_connector_id, status FROM lidar_pc "
        f"JOIN traffic_light_status ON lidar_pc.token = lidar_pc_token {_BETWEEN}",
        span,
    ):
        shown[str(connector)][stamp] = COLOURS.get(status, "off")
    durations = dict(zip(times, np.diff([*times.values(), _FOR_EVER]).tolist(), strict=True))
    lights = {}
    for name, colours in shown.items():
        frames = [(colours.get(stamp, "off"), duration) for stamp, duration in durations.items()]
        runs = groupby(frames, lambda frame: frame[0])
        phases = tuple((colour, round(sum(duration for _, duration in run), 9)) for colour, run in runs)
        lights[name] = TrafficLight(phases)
    return lights
