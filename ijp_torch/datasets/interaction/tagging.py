"""What the tags of Lanelet2 mean: who may use a lanelet, which way, and who may cross a line."""

from collections.abc import Mapping

from ijp_torch.world.lane_graph import Side

Tags = Mapping[str, str]

CAR, BUS, BICYCLE = "vehicle:car", "vehicle:bus", "bicycle"
_VEHICLES, _PEOPLE = "vehicle", "pedestrian"
_USERS = {
    **dict.fromkeys(("", "lane", "highway"), (_VEHICLES,)),
    "road": (_VEHICLES, BICYCLE),
    **dict.fromkeys(("play_street", "exit"), (_VEHICLES, BICYCLE, _PEOPLE)),
    "bus_lane": (BUS, "vehicle:taxi", "vehicle:emergency"),
    "emergency_lane": ("vehicle:emergency",),
    **dict.fromkeys(("bicycle_lane", "bikelane", "bike_lane"), (BICYCLE,)),
    "shared_walkway": (BICYCLE, _PEOPLE),
    **dict.fromkeys(("walkway", "crosswalk", "stairs"), (_PEOPLE,)),
    "rail": (),
}
"""By a lanelet's subtype. One that is not known is for nobody."""
_BARRIERS = {"road_border", "curbstone", "guard_rail", "fence", "wall", "jersey_barrier", "gate", "door"}
_MARKINGS = {"line_thin", "line_thick"}
_TOWARDS: dict[str, tuple[Side, ...]] = {
    "dashed": ("left", "right"),
    "dashed_solid": ("right",),
    "solid_dashed": ("left",),
}
"""Which way a marking may be crossed, as seen along its way."""
_YES, _NO = {"yes", "true", "1"}, {"no", "false", "0"}


def is_yes(value: str | None) -> bool:
    """In any of Lanelet2's spellings."""
    return value in _YES


def for_user(tags: Tags, key: str, user: str) -> str | None:
    """The narrowest of `KEY:vehicle:car`, `KEY:vehicle` and `KEY` that is there, or the like for another user."""
    parts = [key, *user.split(":")]
    names = (":".join(parts[:count]) for count in range(len(parts), 0, -1))
    return next((tags[name] for name in names if name in tags), None)


def is_known(lanelet: Tags) -> bool:
    """Whether its tags say who may use it."""
    return _names_users(lanelet) or lanelet.get("subtype", "") in _USERS


def may_use(lanelet: Tags, user: str, backwards: bool = False) -> bool:
    """Naming any participant shuts out all others, whatever the subtype."""
    if backwards and for_user(lanelet, "one_way", user) not in _NO:
        return False
    if _names_users(lanelet):
        return is_yes(for_user(lanelet, "participant", user))
    return any(user.startswith(group) for group in _USERS.get(lanelet.get("subtype", ""), ()))


def may_cross(line: Tags, towards: Side) -> bool:
    """Whether a vehicle may change lane over a line, to the left or the right of its way. Only dashes allow it."""
    if "lane_change" in line:
        return is_yes(line["lane_change"])
    if _has_own_rule(line):
        return is_yes(line.get(f"lane_change:{towards}"))
    return line.get("type") in _MARKINGS and towards in _TOWARDS.get(line.get("subtype", ""), ())


def is_barrier(line: Tags) -> bool:
    """Whether the carriageway ends at it."""
    return line.get("type") in _BARRIERS and not (may_cross(line, "left") or may_cross(line, "right"))


def forbids_overtaking(line: Tags, towards: Side) -> bool:
    """Lanelet2 has no rule for this. A line that may not be crossed forbids it, if it is there to be seen."""
    unmarked = line.get("type", "virtual") == "virtual" and not _has_own_rule(line)
    return not unmarked and not may_cross(line, towards)


def _names_users(lanelet: Tags) -> bool:
    return any(key.startswith("participant:") for key in lanelet)


def _has_own_rule(line: Tags) -> bool:
    return any(key.startswith("lane_change") for key in line)
