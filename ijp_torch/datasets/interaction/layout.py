"""Which files belong together."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ijp_torch.core.errors import InputError

_VEHICLES, _PEOPLE = "vehicle_tracks", ("pedestrian_tracks", "person_tracks")
_CHALLENGE_NAME = re.compile(r"(dr|tc)_.*_(train|val|obs)\.csv")
_META_DATA = "meta_data.csv"


class Files(NamedTuple):
    """What a recording is made from. The last two need not exist."""

    tracks: Path
    map: Path
    people: Path | None
    meta_data: Path


def named_as_tracks(path: Path) -> bool:
    """Whether the name alone says that this is a recording."""
    name = path.name.lower()
    return name.startswith(_VEHICLES) or _CHALLENGE_NAME.fullmatch(name) is not None


def named_as_people(path: Path) -> bool:
    """Whether this is the second file of a recording."""
    return path.name.lower().startswith(_PEOPLE)


def files_of(path: Path) -> Files:
    """The files of a recording, from either of its track files."""
    if named_as_people(path) and (vehicles := _sibling(path, [_VEHICLES])).exists():
        path = vehicles
    for place in (Path(os.path.abspath(path)), path.resolve()):  # noqa: PTH100 (a link is first taken as a file)
        if found := _find_map(place):
            chart, root = found
            folders = [folder for folder in place.parents if folder.is_relative_to(root)]
            candidates = [_any_case(folder, _META_DATA) for folder in folders]
            meta_data = next((file for file in candidates if file.exists()), candidates[0])
            paired = path.name.lower().startswith(_VEHICLES)
            return Files(path, chart, _sibling(path, _PEOPLE) if paired else None, meta_data)
    site = re.sub(r"_(train|val|obs)$", "", path.stem)
    site = site if site != path.stem else path.absolute().parent.name
    raise InputError(f"its map is missing: maps/{site}.osm is in no folder above it")


def _sibling(path: Path, prefixes: Sequence[str]) -> Path:
    """The file of the same number with one of some other prefixes."""
    number = path.name[path.name.lower().index("_tracks") + len("_tracks") :]
    candidates = [_any_case(path.parent, prefix + number) for prefix in prefixes]
    return next((file for file in candidates if file.exists()), candidates[0])


def _any_case(folder: Path, name: str) -> Path:
    stem, suffix = Path(name).stem, Path(name).suffix
    stems = (stem, stem.lower(), stem.upper(), stem.capitalize())
    spellings = (own + ending for ending in (suffix, suffix.lower(), suffix.upper()) for own in stems)
    return next((folder / own for own in spellings if (folder / own).exists()), folder / name)


def _find_map(path: Path) -> tuple[Path, Path] | None:
    """The map, and the folder that holds both it and the tracks.

    The site is the longest start of the file's name, or else the nearest folder, that a map in `maps` is named after.
    Failing that, the only map beside the file will do.
    """
    words = path.stem.lower().split("_")
    sites = ["_".join(words[:count]) for count in range(len(words), 0, -1)]
    sites += [folder.name.lower() for folder in path.parents]
    for root in path.parents:
        maps = _maps_in(_any_case(root, "maps"))
        if site := next((site for site in sites if site in maps), None):
            return maps[site], root
    beside = _maps_in(path.parent)
    named = [beside[site] for site in sites if site in beside]
    if named:
        return named[0], path.parent
    if len(beside) == 1:
        return next(iter(beside.values())), path.parent
    return None


def _maps_in(folder: Path) -> dict[str, Path]:
    try:
        files = sorted(folder.iterdir())
    except OSError:
        return {}
    return {file.stem.lower(): file for file in files if file.suffix.lower() == ".osm" and file.name[:2] != "._"}
