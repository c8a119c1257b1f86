"""Our own file of one scenario: a zip archive of `scenario.json` and `numbers.f64`, which holds all its arrays."""

import json
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.limits import read_whole
from ijp_torch.runtime.files import atomic_write
from ijp_torch.world.lanes import ALL_TURNS, COLOURS, Lane, TrafficLight, run_opposite_ways
from ijp_torch.world.scenario import PlanningProblem, Scenario
from ijp_torch.world.tracks import Kind, Track

SUFFIX = ".ijp"
FORMAT_VERSION = 3
"""Version 2 had no elevations or bans on changing lane, and could hold slips that a `Lane` now refuses. Version 1 also
had no goals of tracks, and its lanes no priorities, bike lanes or bans on overtaking."""

_HEADER, _NUMBERS = "scenario.json", "numbers.f64"
_OLDER_FLAGS = ("drivable", "give_way", "stop_sign", "bike_lane", "no_overtaking")


def save_scenario(scenario: Scenario, path: str | PathLike[str]) -> None:
    """Write a scenario, whole, to a file whose name ends in `.ijp`. `read_scenario` and every command read it."""
    if not str(path).lower().endswith(SUFFIX):
        raise InputError(f"{path}: the name must end in {SUFFIX}")
    numbers = bytearray()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            place = {"start": len(numbers) // 8, "shape": value.shape}
            numbers.extend(value.astype("<f8").tobytes())
            return place
        if is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, np.generic):
            return value.item()
        return sorted(value) if isinstance(value, frozenset) else dict(value)

    header = json.dumps({"format_version": FORMAT_VERSION, "scenario": scenario}, default=plain)
    with atomic_write(Path(path)) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_HEADER, header)
        archive.writestr(_NUMBERS, bytes(numbers))


def load_scenario(path: Path) -> Scenario:
    """What `save_scenario` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            header, numbers = (read_whole(archive.open(name)) for name in (_HEADER, _NUMBERS))
        content = json.loads(header)
        if (version := content["format_version"]) not in (1, 2, FORMAT_VERSION):
            raise InputError(f"its format version is {version}, and this release reads 1 to {FORMAT_VERSION}")
        return _scenario({"goals": {}, **content["scenario"]}, np.frombuffer(numbers, "<f8"), version)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"not a saved scenario, or a damaged one: {error}") from error


def _scenario(saved: dict[str, Any], numbers: np.ndarray, version: int) -> Scenario:
    def array(place: dict[str, Any]) -> np.ndarray:
        return numbers[place["start"] :][: int(np.prod(place["shape"]))].reshape(place["shape"]).astype(np.float64)

    def restored(entry: dict[str, Any], **built: Any) -> dict[str, Any]:
        """The fields of a dataclass, with arrays and tuples as they were."""
        return {
            name: array(value) if isinstance(value, dict) else tuple(value) if isinstance(value, list) else value
            for name, value in dict(entry).items()
            if name not in built
        } | built

    def track(entry: dict[str, Any]) -> Track:
        return Track(**restored(entry, kind=Kind(entry["kind"])))

    def light(entry: dict[str, Any]) -> TrafficLight:
        return TrafficLight(tuple(map(tuple, entry["phases"])), entry["offset"], frozenset(entry["turns"]))

    def lane(entry: dict[str, Any]) -> Lane:
        own = restored(entry)
        if version < 3:
            own = _without_slips(own)
        own["lights"] = tuple(map(light, own["lights"]))
        return Lane(**own)

    tracks, lanes, problems = (dict(saved[name]).items() for name in ("tracks", "lanes", "problems"))
    built = {
        "tracks": {name: track(entry) for name, entry in tracks},
        "lanes": {name: lane(entry) for name, entry in lanes},
        "problems": {name: PlanningProblem(**restored(entry, start=track(entry["start"]))) for name, entry in problems},
        **{key: {name: tuple(entry) for name, entry in dict(saved[key]).items()} for key in ("routes", "goals")},
        **{name: tuple(map(array, saved[name])) for name in ("areas", "crossings")},
    }
    return Scenario(**restored(saved, **built))


def _without_slips(lane: dict[str, Any]) -> dict[str, Any]:
    """The fields of an older version's lane. A colour that is not known is off, and its left bound is on its left."""
    left, right = lane["left"], lane["right"]
    if run_opposite_ways(left, right):
        (x, y), (across_x, across_y) = left[1] - left[0], left[0] - right[-1]
        left, right = (left, right[::-1]) if x * across_y > y * across_x else (left[::-1], right)
    lights = [
        light
        | {
            "phases": [
                (own.lower() if own.lower() in COLOURS else "off", max(time, 0)) for own, time in light["phases"]
            ]
        }
        for light in lane["lights"]
    ]
    lights = [light | {"turns": turns} for light in lights if (turns := ALL_TURNS.intersection(light["turns"]))]
    flags = {name: bool(value) for name, value in lane.items() if name in _OLDER_FLAGS}
    return lane | flags | {"left": left, "right": right, "lights": lights}
