"""A small CommonRoad document and a small Argoverse 2 scenario, each with one of everything."""

import json

import numpy as np
import pyarrow as pa
from pyarrow import parquet


def _point(x, y):
    return f"<point><x>{x}</x><y>{y}</y></point>"


def _lanelet(name, start, end, y, more):
    left, right = (_point(start, y + side) + _point(end, y + side) for side in (1.8, -1.8))
    marking = "<lineMarking>wavy</lineMarking>"
    return (
        f'<lanelet id="{name}"><leftBound>{left}{marking}</leftBound><rightBound>{right}</rightBound>{more}</lanelet>\n'
    )


def _state(tag, step, x, y, speed=None):
    motion = (
        ""
        if speed is None
        else f"<orientation><exact>0</exact></orientation><velocity><exact>{speed}</exact></velocity>"
    )
    return f"<{tag}><position>{_point(x, y)}</position><time><exact>{step}</exact></time>{motion}</{tag}>\n"


_BOX = "<shape><rectangle><length>4.4</length><width>1.8</width></rectangle></shape>"
_FIRST = (
    '<successor ref="3"/><adjacentLeft ref="2" drivingDir="same"/><trafficSignRef ref="20"/><trafficSignRef ref="22"/>'
    f'<stopLine>{_point(90, -1.8)}{_point(90, 1.8)}<trafficLightRef ref="21"/></stopLine>'
)
DOCUMENT = f"""<?xml version="1.0" encoding="UTF-8"?>
<commonRoad commonRoadVersion="2020a" timeStepSize="0.1" source="générée">
{_lanelet(1, -50, 100, 0, _FIRST)}
{_lanelet(2, -50, 100, 3.6, '<adjacentRight ref="1" drivingDir="same"/><adjacentLeft ref="3" drivingDir="opposite"/>')}
{_lanelet(3, 100, 200, 0, '<successor ref="404"/>')}
<trafficSign id="20"><trafficSignElement>
<trafficSignID>274</trafficSignID><additionalValue>12.5</additionalValue></trafficSignElement></trafficSign>
<trafficSign id="22"><trafficSignElement><trafficSignID>unheard-of</trafficSignID></trafficSignElement></trafficSign>
<trafficLight id="21"><cycle><cycleElement><duration>20</duration><color>green</color></cycleElement>
<cycleElement><duration>30</duration><color>red</color></cycleElement><timeOffset>10</timeOffset></cycle></trafficLight>
<dynamicObstacle id="5"><type>hovercraft</type>{_BOX}{_state("initialState", 0, 0, 0, 10)}
<trajectory>{"".join(_state("state", step, step, 0, 10) for step in range(1, 66))}</trajectory></dynamicObstacle>
<dynamicObstacle id="6"><type>pedestrian</type>{_state("initialState", 0, 80, -6)}
<trajectory>{"".join(_state("state", step, 80, 0.15 * step - 6) for step in range(1, 5))}</trajectory></dynamicObstacle>
<staticObstacle id="7"><type>parkedVehicle</type>{_BOX}{_state("initialState", 0, 40, 3.6)}</staticObstacle>
<planningProblem id="9">{_state("initialState", 0, -20, 0, 8)}
<goalState><position><lanelet ref="3"/></position></goalState></planningProblem>
</commonRoad>
"""


def write_argoverse(folder, name="a", steps=110):
    """One road, with an oncoming lane to its left and a short cycle lane to its right. Returns the parquet file."""

    def line(start, end, y, count=2):
        return [{"x": x, "y": y, "z": 0} for x in np.linspace(start, end, count).tolist()]

    def lane(start, end, y, **more):
        side = 1.8 * np.sign(end - start)
        return {
            "left_lane_boundary": line(start, end, y + side),
            "right_lane_boundary": line(start, end, y - side, 3),
            **more,
        }

    lanes = {
        "1": lane(-50, 250, 0, left_neighbor_id=2, right_neighbor_id=3, successors=[404], lane_type="VEHICLE"),
        "2": lane(250, -50, 3.6, left_neighbor_id=1, right_neighbor_id=None, successors=[], lane_type="BUS"),
        "3": lane(-50, 50, -3.6, left_neighbor_id=1, successors=[], lane_type="BIKE"),
    }
    areas = {"7": {"area_boundary": line(-50, 250, -6) + line(250, -50, 6)}}
    crossings = {"8": {"edge1": line(200, 204, -6), "edge2": line(200, 204, 6)}}
    tracks = [
        ("AV", "vehicle", range(110), 0.0, 0.0, 8.0, 0.0),
        ("bus", "bus", [*range(20), *range(30, 110)], 40.0, 0.0, 9.0, 0.0),
        ("walker", "pedestrian", range(110), 20.0, 8.0, 0.0, 1.0),
        ("odd", "unheard-of", range(20), 10.0, -8.0, 0.0, 0.0),
    ]
    clock = {"start_timestamp": 3.1e17, "end_timestamp": 3.1e17 + 10.9e9, "num_timestamps": 110}
    rows = [
        {"track_id": track, "object_type": kind, "timestep": step, "observed": step < 50, "heading": 0.0, **clock}
        | {"position_x": x + vx * step / 10, "position_y": y + vy * step / 10, "velocity_x": vx, "velocity_y": vy}
        for track, kind, frames, x, y, vx, vy in tracks
        for step in frames
        if step < steps
    ]
    folder.mkdir(parents=True, exist_ok=True)
    content = {"lane_segments": lanes, "drivable_areas": areas, "pedestrian_crossings": crossings, "by": "générée"}
    (folder / f"log_map_archive_{name}.json").write_text(json.dumps(content, indent=1, ensure_ascii=False), "utf-8")
    parquet.write_table(pa.Table.from_pylist(rows), folder / f"scenario_{name}.parquet")
    return folder / f"scenario_{name}.parquet"
