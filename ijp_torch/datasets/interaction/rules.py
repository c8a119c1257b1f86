"""Lanelet2's regulatory elements: speed limits, right of way and stops."""

import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from ijp_torch.datasets.interaction.osm import Osm, Relation, Way
from ijp_torch.datasets.interaction.tagging import CAR, Tags, for_user, is_yes
from ijp_torch.world.lanes import Lane

_SPEED = re.compile(r"(?:de274(?:[_.]1)?[-_])?(\d+(?:[.,]\d+)?) *(km/?h|kph|mph|m/h|m/s|mps)?")
"""As in `15mph`, `50 km/h`, or Germany's signs `de274-50` and `de274_1-20`. Without a unit it is km/h."""
_UNITS = {"mph": 0.44704, "m/h": 0.44704, "m/s": 1.0, "mps": 1.0}
_ZONE_SIGNS = {"de274": "30", "de274_1": "30", "de274.1": "30", "de310": "50"}
_GERMAN_LIMITS = {"urban": 50 / 3.6, "nonurban": 100 / 3.6, "highway": 130 / 3.6, "play_street": 7 / 3.6}
"""Where nothing else gives one. Lanelet2 defines them for no other country."""
_NO_OVERTAKING_SIGNS = {"de276", "usr4-1"}
_STOP_SIGNS, _YIELD_SIGNS = {"usr1-1", "de206", "stop_sign"}, {"usr1-2", "de205", "yield_sign"}
_FURTHEST_LINE = 10.0
"""A rule lists the lines of all its lanes. One that is further than this from a lane is another's [m]."""


def with_rules(lane: Lane, name: str, osm: Osm, speed_limit: float, region: str) -> Lane:
    """The lane under the rules that its lanelet refers to. The last two hold where the lanelet names none."""
    lanelet = osm.relations[name]
    rules = [osm.relations[own] for own in lanelet.members.get("regulatory_element", ()) if own in osm.relations]
    rules = [rule for rule in rules if not is_yes(rule.tags.get("dynamic"))]
    limits = [min((_limit_of(rule, osm) for rule in rules), default=math.inf)]
    limits += [*map(_speed, _speed_tags(lanelet.tags)), _usual_limit({"region": region} | lanelet.tags, speed_limit)]
    lane = replace(
        lane,
        speed_limit=next((limit for limit in limits if limit < math.inf), math.inf),
        no_overtaking=lane.no_overtaking or any(_NO_OVERTAKING_SIGNS.intersection(_signs(own, osm)) for own in rules),
    )
    for rule in rules:
        subtype, sign = rule.tags.get("subtype"), _nearest_sign(rule, lane, osm)
        if name in rule.members.get("yield", ()) or (subtype == "traffic_sign" and sign is not None):
            stops = subtype == "all_way_stop" or sign in _STOP_SIGNS
            line = _stop_point(osm.ways_of(rule, "ref_line"), lane)
            lane = replace(
                lane,
                give_way=True,
                stop_sign=lane.stop_sign or stops,
                stop_point=lane.stop_point if line is None else line,
            )
    return lane


def unused_rules(osm: Osm) -> list[str]:
    """Notes on the rules that no lane gets."""
    notes = Counter[str]()
    for rule in osm.relations.values():
        if rule.tags.get("type") == "lanelet":
            if any(_speed(text) == math.inf and text != "none" for text in _speed_tags(rule.tags)):
                notes["lanelets have a speed limit that cannot be read, and is not used"] += 1
        elif is_yes(rule.tags.get("dynamic")):
            notes["rules are dynamic, as for a wet road, and are not used"] += 1
        elif rule.tags.get("subtype") == "traffic_light":
            notes["traffic lights are not obeyed, since the recording does not hold their colours"] += 1
        elif rule.tags.get("subtype") == "speed_limit" and _limit_of(rule, osm) == math.inf:
            notes["speed limits have a sign that is not known, and are not used"] += 1
    return [f"{count} {note}" for note, count in notes.items()]


def _signs(rule: Relation, osm: Osm) -> list[str]:
    return [rule.tags.get("sign_type", ""), *(way.tags.get("subtype", "") for way in osm.ways_of(rule, "refers"))]


def _limit_of(rule: Relation, osm: Osm) -> float:
    subtype, signs = rule.tags.get("subtype"), _signs(rule, osm)
    if subtype == "traffic_sign":  # There a bare number is the code of a sign, not a speed.
        signs = [sign for sign in signs if not sign.replace(".", "").isdecimal()]
    return min(map(_speed, signs), default=math.inf) if subtype in ("speed_limit", "traffic_sign") else math.inf


def _speed_tags(lanelet: Tags) -> list[str]:
    return [text for key in ("speed_limit", "maxspeed") if (text := for_user(lanelet, key, CAR))]


def _usual_limit(lanelet: Tags, of_recording: float) -> float:
    """That of the kind of road, in Germany. The recording's own comes first, except on a play street."""
    subtype = lanelet.get("subtype", "")
    if lanelet["region"].partition("-")[0] != "de" or (of_recording < math.inf and subtype != "play_street"):
        return of_recording
    return _GERMAN_LIMITS.get(subtype) or _GERMAN_LIMITS.get(lanelet.get("location", "urban"), math.inf)


def _speed(text: str) -> float:
    """In m/s; infinite if the text gives none."""
    found = _SPEED.fullmatch(_ZONE_SIGNS.get(text, text))
    if found is None:
        return math.inf
    number, unit = found.groups()
    speed = float(number.replace(",", ".")) * _UNITS.get(unit, 1 / 3.6)
    return speed if speed > 0 else math.inf


def _nearest_sign(rule: Relation, lane: Lane, osm: Osm) -> str | None:
    """Of a rule's stop and yield signs, the one nearest to the lane's end."""
    known = _STOP_SIGNS | _YIELD_SIGNS
    signs = [way for way in osm.ways_of(rule, "refers") if way.tags.get("subtype") in known]
    if not signs:
        return rule.tags["sign_type"] if rule.tags.get("sign_type") in known else None
    return min(signs, key=lambda way: np.hypot(*(way.points.mean(0) - lane.centre.points[-1]))).tags["subtype"]


def _stop_point(lines: list[Way], lane: Lane) -> np.ndarray | None:
    """Where the nearest line crosses the centre line, or comes closest to it."""
    centre = shapely.LineString(lane.centre.points)
    links = [shapely.shortest_line(shapely.LineString(way.points), centre) for way in lines if len(way.points) > 1]
    nearest = min(links, key=lambda link: link.length, default=None)
    return None if nearest is None or nearest.length > _FURTHEST_LINE else np.array(nearest.coords[0])
