"""Writing a scenario as a nuPlan log and map, at Boston's UTM coordinates."""

import json
import sqlite3
import struct
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyproj
import shapely

from ijp_torch import Kind, generate_scenario
from ijp_torch.world.lane_graph import LaneGraph
from tests.support.scenes import moved

BOSTON = (331_000.0, 4_691_000.0)
START = 1_623_000_000_000_000
ANCHOR = 80
"""The tagged frame, at 20 Hz: 4 s into the log."""
CATEGORIES = {Kind.VEHICLE: "vehicle", Kind.CYCLIST: "bicycle", Kind.PEDESTRIAN: "pedestrian", Kind.STATIC: "barrier"}

_TABLES = {
    "log": "vehicle_name, date, timestamp, logfile, location, map_version",
    "lidar": "log_token, channel, model, translation, rotation",
    "camera": "log_token, channel",
    "image": "ego_pose_token, camera_token, timestamp",
    "scene": "log_token, name, goal_ego_pose_token, roadblock_ids",
    "lidar_pc": "next_token, prev_token, ego_pose_token, lidar_token, scene_token, filename, timestamp",
    "ego_pose": "timestamp, x, y, z, qw, qx, qy, qz, vx, vy, acceleration_x, acceleration_y, epsg, log_token",
    "category": "name",
    "track": "category_token, width, length, height",
    "lidar_box": "lidar_pc_token, track_token, x, y, z, width, length, height, vx, vy, yaw",
    "traffic_light_status": "lidar_pc_token, lane_connector_id, status",
    "scenario_tag": "lidar_pc_token, type, agent_track_token",
}
_LAYERS = {
    "lanes_polygons": "lane_fid lane_group_fid lane_index left_boundary_fid right_boundary_fid speed_limit_mps "
    "lane_type_fid",
    "lane_connectors": "exit_lane_fid entry_lane_fid lane_group_connector_fid speed_limit_mps "
    "traffic_light_stop_line_fids",
    "gen_lane_connectors_scaled_width_polygons": "lane_connector_fid left_boundary_fid right_boundary_fid",
    "baseline_paths": "lane_fid lane_connector_fid",
    "lane_group_connectors": "from_lane_group_fid to_lane_group_fid intersection_fid",
    "stop_polygons": "stop_polygon_type_fid lane_fids lane_connector_fids",
    "boundaries": "boundary_type_fid",
    **dict.fromkeys(("lane_groups_polygons", "intersections", "road_segments"), ""),
    **dict.fromkeys(("generic_drivable_areas", "carpark_areas", "crosswalks", "walkways"), ""),
}


def token(group, number=0):
    return struct.pack(">II", group, number)


def in_boston(kind="signals", seed=0):
    """A generated scenario with nuPlan's ego."""
    world = moved(generate_scenario(kind, seed), 0.0, BOSTON)
    return replace(world, tracks={**world.tracks, "ego": replace(world.tracks["ego"], length=5.176, width=2.297)})


def write_nuplan(world, root, connectors=None, city="us-ma-boston", tag="on_intersection", name="log"):
    """Returns the log's path, and the id of each lane. By default the lanes named `a>b` become connectors."""
    connectors = connectors or [name for name in world.lanes if ">" in name]
    graph = LaneGraph(world.lanes)
    ids = {name: 1000 + number for number, name in enumerate(graph.lanes)}
    blocks = {name: 1000 + ids[graph.block(name)[0]] for name in ids}
    write_map(graph, ids, blocks, connectors, root / "maps" / city / "1.0" / "map.gpkg")
    versions = {folder.name: {"version": "1.0"} for folder in (root / "maps").iterdir() if folder.is_dir()}
    (root / "maps" / "nuplan-maps-v1.0.json").write_text(json.dumps(versions))
    lights = {ids[name]: graph.lanes[graph.predecessors[name][0]] for name in connectors}
    passed = (graph.matches(state[:2], state[3], 1.0) for state in world.tracks["ego"].states[::5])
    route = " ".join(dict.fromkeys(str(blocks[found[0].lane]) for found in passed if len(found) == 1))
    path = root / "logs" / f"{name}.db"
    _write_log(world, path, city, tag, route, {key: lane for key, lane in lights.items() if lane.lights})
    return path, {name: str(number) for name, number in ids.items()}


def _write_log(world, path, city, tag, route, lights):
    rows = {table: [] for table in _TABLES}
    times = np.arange(round(20 * world.tracks["ego"].times[-1]) + 1) / 20
    states, present = world.table.sample(times)
    rows["log"].append((token(1), "car", "2021-06-06", START, path.stem, city, city))
    rows["lidar"].append((token(2), token(1), "MergedPointCloud", "", None, None))
    rows["scene"] += [(token(3, i), token(1), f"scene-{i}", token(5, len(times) - 1), route) for i in range(5)]
    rows["category"] += [(token(6, kind), name) for kind, name in CATEGORIES.items()]
    rows["scenario_tag"] += [(token(9, i), token(4, i), tag, None) for i in (ANCHOR, ANCHOR + 1)] if tag else []
    tracks = list(enumerate(world.tracks.values()))[1:]
    rows["track"] += [(token(7, i), token(6, track.kind), track.width, track.length, 1.5) for i, track in tracks]
    jitter = np.random.default_rng(0).integers(-300, 300, len(times))
    for frame, time in enumerate(times):
        stamp, own = int(START + 1e6 * time + jitter[frame]), token(4, frame)
        links = (token(4, frame + 1) if frame + 1 < len(times) else None, token(4, frame - 1) if frame else None)
        rows["lidar_pc"].append((own, *links, token(5, frame), token(2), token(3, 2), "", stamp))
        x, y, speed, heading = states[0, frame]
        pose = (
            x - 1.461 * np.cos(heading),
            y - 1.461 * np.sin(heading),
            0,
            np.cos(heading / 2),
            0,
            0,
            np.sin(heading / 2),
        )
        rows["ego_pose"].append((token(5, frame), stamp + 900, *pose, speed, 0, 0, 0, 32619, token(1)))
        for i, track in tracks:
            x, y, speed, heading = states[i, frame]
            box = (x, y, 0, track.width, track.length, 1.5, speed * np.cos(heading), speed * np.sin(heading), heading)
            rows["lidar_box"] += [(token(100 + i, frame), own, token(7, i), *box)] if present[i, frame] else []
        rows["traffic_light_status"] += [
            (token(key, frame), own, key, lane.signal(time)) for key, lane in lights.items()
        ]
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(path)) as log, log:
        for table, columns in _TABLES.items():
            log.execute(f"CREATE TABLE {table} (token BLOB PRIMARY KEY, {columns})")
            log.executemany(f"INSERT INTO {table} VALUES (?{', ?' * len(columns.split())})", rows[table])


def write_map(graph, ids, blocks, connectors, path, epsg=32619):
    rows = {layer: {} for layer in _LAYERS}
    for name, number in ids.items():
        lane, outline, sides = (
            graph.lanes[name],
            shapely.Polygon(graph.lanes[name].outline),
            (2 * number, 2 * number + 1),
        )
        rows["boundaries"][sides[0]] = (shapely.LineString(lane.left), 2 if lane.no_overtaking else 0)
        rows["boundaries"][sides[1]] = (shapely.LineString(lane.right), 2)
        if lane.give_way:
            before = shapely.LineString(lane.centre.at(lane.stop_station - np.array([2.0, 0.0])))
            kind, listed = (3, ("", str(number))) if name in connectors else (1 if lane.stop_sign else 4, ("", ""))
            rows["stop_polygons"][number + 9000] = (before.buffer(1.7, cap_style="flat"), kind, *listed)
        line, limit = shapely.LineString(lane.centre.points), lane.speed_limit if lane.speed_limit < np.inf else None
        row = graph.block(name)
        block = shapely.Polygon(np.concatenate([graph.lanes[row[0]].left, graph.lanes[row[-1]].right[::-1]]))
        if name in connectors:
            before, after = graph.predecessors[name][0], graph.successors[name][0]
            rows["lane_connectors"][number] = (line, ids[before], ids[after], blocks[name], limit, "")
            rows["gen_lane_connectors_scaled_width_polygons"][number + 5000] = (outline, number, *sides)
            rows["baseline_paths"][number + 7000] = (line, None, number)
            rows["lane_group_connectors"][blocks[name]] = (block, blocks[before], blocks[after], 1)
        else:
            rows["lanes_polygons"][number] = (
                outline,
                number,
                blocks[name],
                row.index(name),
                *sides,
                limit,
                int(lane.bike_lane),
            )
            rows["baseline_paths"][number + 7000] = (line, number, None)
            rows["lane_groups_polygons"][blocks[name]] = rows["road_segments"][blocks[name]] = (block,)
    junction = np.concatenate([graph.lanes[name].outline for name in connectors])
    rows["intersections"][1] = (shapely.MultiPoint(junction).convex_hull,)

    to_degrees = pyproj.Transformer.from_crs(epsg, 4326, always_xy=True).transform
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as package, package:
        package.executescript(f"""
            PRAGMA application_id = 1196444487; PRAGMA user_version = 10200;
            CREATE TABLE gpkg_spatial_ref_sys (srs_name TEXT, srs_id INTEGER PRIMARY KEY, organization TEXT,
                organization_coordsys_id INTEGER, definition TEXT, description TEXT);
            CREATE TABLE gpkg_contents (table_name TEXT PRIMARY KEY, data_type TEXT, identifier TEXT, description TEXT,
                last_change DATETIME, min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE, srs_id INTEGER);
            CREATE TABLE gpkg_geometry_columns (table_name TEXT, column_name TEXT, geometry_type_name TEXT,
                srs_id INTEGER, z TINYINT, m TINYINT);
            CREATE TABLE meta (fid INTEGER PRIMARY KEY, key TEXT, value TEXT);
            INSERT INTO meta VALUES (1, 'projectedCoordSystem', 'epsg:{epsg}');
            INSERT INTO gpkg_contents (table_name, data_type) VALUES ('meta', 'attributes');
        """)
        package.execute(
            "INSERT INTO gpkg_spatial_ref_sys VALUES ('WGS 84', 4326, 'EPSG', 4326, ?, '')",
            [pyproj.CRS(4326).to_wkt("WKT1_GDAL")],
        )
        for layer, columns in _LAYERS.items():
            types = {"speed_limit_mps": "REAL", **{name: "TEXT" for name in columns.split() if name.endswith("fids")}}
            declared = "".join(f", {name} {types.get(name, 'INTEGER')}" for name in columns.split())
            package.execute(f"CREATE TABLE {layer} (fid INTEGER PRIMARY KEY, geom GEOMETRY{declared})")
            package.execute(
                "INSERT INTO gpkg_contents (table_name, data_type, srs_id) VALUES (?, 'features', 4326)", [layer]
            )
            package.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', 'GEOMETRY', 4326, 0, 0)", [layer])
            for number, (shape, *values) in rows[layer].items():
                shape = shapely.transform(shape, lambda points: np.column_stack(to_degrees(*points.T)))
                west, south, east, north = shape.bounds
                blob = struct.pack("<2sBBi4d", b"GP", 0, 3, 4326, west, east, south, north) + shape.wkb
                package.execute(f"INSERT INTO {layer} VALUES (?, ?{', ?' * len(values)})", [number, blob, *values])
