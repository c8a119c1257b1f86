"""A small site in the layout of the INTERACTION data set."""

import numpy as np
from pyproj import Transformer

SITE = "DR_USA_Junction_A"
HEADER = "track_id,frame_id,timestamp_ms,agent_type,x,y,vx,vy,psi_rad,length,width"
EAST, NORTH = 1000.0, 990.0
"""Where the site's own (0, 0) lies."""

WAYS = {
    1: ([(0, 3.5), (25, 3.5), (50, 3.5)], {"type": "line_thin", "subtype": "dashed"}),
    2: ([(50, 0), (0, 0)], {"type": "curbstone"}),
    3: ([(50, 7), (0, 7)], {"type": "line_thin", "subtype": "solid_dashed"}),
    4: ([(0, 10.5), (50, 10.5)], {"type": "curbstone"}),
    5: ([(150, 3.5), (50, 3.5)], {"type": "virtual"}),
    6: ([(150, 0), (100, 0)], {"type": "virtual"}),
    7: ([(50, 0), (100, 0)], {"type": "virtual"}),
    8: ([(60, -40), (60, 0)], {"type": "virtual"}),
    9: ([(64, -40), (64, 0)], {"type": "virtual"}),
    10: ([(0, -2), (50, -2)], {"type": "curbstone"}),
    11: ([(0, -4), (50, -4)], {"type": "curbstone"}),
    20: ([(48, 0), (48, 7)], {"type": "stop_line"}),
    21: ([(60, -3), (64, -3)], {"type": "stop_line"}),
    22: ([(65, -3), (65.5, -3)], {"type": "traffic_sign", "subtype": "usR1-2"}),
    23: ([(70, -1), (80, -1), (80, -9), (70, -1)], {"type": "virtual"}),
}
RELATIONS = {
    101: ({"left": [1], "right": [2], "regulatory_element": [201, 202]}, {"subtype": "road"}),
    102: ({"left": [3], "right": [1], "regulatory_element": [201, 202]}, {"subtype": "road"}),
    103: ({"left": [3], "right": [4]}, {"speed_limit": "36"}),
    104: ({"left": [5], "right": [6, 7], "regulatory_element": [203, 204]}, {}),
    105: ({"left": [8], "right": [9], "regulatory_element": [203]}, {"one_way": "yes"}),
    106: ({"left": [2], "right": [10]}, {"subtype": "bicycle_lane"}),
    107: ({"left": [10], "right": [11]}, {"subtype": "walkway"}),
    201: ({}, {"type": "regulatory_element", "subtype": "speed_limit", "sign_type": "15mph"}),
    202: ({"yield": [101, 102], "ref_line": [21, 20]}, {"type": "regulatory_element", "subtype": "all_way_stop"}),
    203: (
        {"yield": [105], "right_of_way": [104], "ref_line": [21], "refers": [22]},
        {"type": "regulatory_element", "subtype": "right_of_way"},
    ),
    204: ({}, {"type": "regulatory_element", "subtype": "speed_limit", "sign_type": "50kmh"}),
    301: ({"outer": [23]}, {"type": "multipolygon", "subtype": "freespace"}),
}
_UTM = Transformer.from_crs(4326, 32631)


def about_zero(x, y):
    east, north = _UTM.transform(0, 0)
    return _UTM.transform(east + x, north + y, direction="INVERSE")


def map_text(ways=WAYS, relations=RELATIONS, to_degrees=about_zero):
    def tags(own):
        return "".join(f"<tag k='{key}' v='{value}'/>" for key, value in own.items())

    nodes = {point: number for number, point in enumerate(dict.fromkeys(p for way, _ in ways.values() for p in way))}
    lines = ["<?xml version='1.0' encoding='UTF-8'?>", "<osm version='0.6'>"]
    for (x, y), number in nodes.items():
        latitude, longitude = to_degrees(EAST + x, NORTH + y)
        lines.append(f"<node id='-{number}' lat='{latitude:.12f}' lon='{longitude:.12f}'/>")
    for name, (way, own) in ways.items():
        lines.append(f"<way id='{name}'>" + "".join(f"<nd ref='-{nodes[p]}'/>" for p in way) + f"{tags(own)}</way>")
    for name, (roles, own) in relations.items():
        members = "".join(
            f"<member type='{'way' if ref < 100 else 'relation'}' ref='{ref}' role='{role}'/>"
            for role, refs in roles.items()
            for ref in refs
        )
        lines.append(f"<relation id='{name}'>{members}{tags({'type': 'lanelet'} | own)}</relation>")
    return "\n".join([*lines, "</osm>"])


def rows(name, kind, start, velocity, frames=range(1, 81)):
    """Vehicles have all columns, and people end after their velocity."""
    box = f",{np.arctan2(*velocity[::-1]):.3f},4.25,1.75" if kind == "car" else ""
    return [
        f"{name},{frame},{frame * 100},{kind},{EAST + start[0] + velocity[0] * (frame - frames[0]) / 10:.3f},"
        f"{NORTH + start[1] + velocity[1] * (frame - frames[0]) / 10:.3f},{velocity[0]},{velocity[1]}{box}"
        for frame in frames
    ]


def cars(frames=range(1, 81)):
    return [*rows(1, "car", (3, 1.75), (5.5, 0), frames), *rows(2, "car", (47, 8.75), (-4.5, 0), frames)]


def people(frames=range(1, 81)):
    kind = "pedestrian/bicycle"
    return [*rows("P1", kind, (30, -3), (-1.25, 0), frames), *rows("P2", kind, (2, -1), (4.5, 0), frames)]


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_site(root, vehicles=None, chart=None):
    """Returns the vehicles' file."""
    write(root / "maps" / f"{SITE}.osm", [chart or map_text()])
    folder = root / "recorded_trackfiles" / SITE
    write(folder / "pedestrian_tracks_000.csv", [HEADER.partition(",psi_rad")[0], *people()])
    return write(folder / "vehicle_tracks_000.csv", [HEADER, *(cars() if vehicles is None else vehicles)])


def write_cases(root, split="train", count=3, frames=range(1, 41)):
    """The challenge's layout, with ids as a data frame writes them."""
    write(root / "maps" / f"{SITE}.osm", [map_text()])
    case = [*cars(frames), *(f"{row[1:].replace(',', '0,', 1)},,," for row in people(frames))]
    lines = [f"{number}.0,{row.replace(',', '.0,', 1)}" for number in range(1, count + 1) for row in case]
    return write(root / split / f"{SITE}_{split}.csv", [f"case_id,{HEADER}", *lines])
