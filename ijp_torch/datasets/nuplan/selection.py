"""Choosing scenarios from nuPlan logs, by tag, city and count."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.nuplan.city import find_map
from ijp_torch.datasets.nuplan.database import opened
from ijp_torch.datasets.nuplan.log import A_LOG, DURATION, LEAD, PAST, read_log
from ijp_torch.datasets.recording import Recording, naming_file
from ijp_torch.runtime.configs import override, read_yaml

LOG_SUFFIX = ".db"
SELECTION_SUFFIXES = (".yaml", ".yml")
FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Selection:
    """The keys of a selection file. Its paths are relative to it, and may hold `$VARIABLES`."""

    logs: str = "."
    """A log, or a folder that is searched for them."""
    maps: str = ""
    """The folder of the cities' maps; by default `$NUPLAN_MAPS_ROOT`, or `maps` above the logs."""
    tags: tuple[str, ...] = ()
    """Scenario types, of which a frame must have one; by default any."""
    cities: tuple[str, ...] = ()
    """Parts of map names, such as `boston`; by default all."""
    spacing: float = DURATION
    """Least seconds between two scenarios of one log. Consecutive frames mostly carry the same tag."""
    count: int | None = None
    seed: int = 0
    format_version: int = FORMAT_VERSION

    def __post_init__(self) -> None:
        if self.format_version != FORMAT_VERSION:
            raise InputError(f"format_version is {self.format_version}, and this release reads {FORMAT_VERSION}")
        for name in ("tags", "cities"):
            if not (isinstance(words := getattr(self, name), tuple) and all(isinstance(word, str) for word in words)):
                raise InputError(f"{name} is {words!r}; it must be a list of names")
        require_non_negative(self, "spacing", "seed")
        if self.count is not None:
            require_positive(self, "count")


def list_log(path: Path, token: str | None = None) -> list[Recording]:
    """All scenarios of a log, or the one whose anchor frame has a token."""
    return _scenarios(path, Selection(), None, token)


def list_selection(path: Path) -> list[Recording]:
    """The scenarios that a selection file asks for, in the order of their logs and times."""
    content = read_yaml(path)
    if not isinstance(content, dict) or "logs" not in content:
        raise InputError("not a selection of nuPlan scenarios: it has no key `logs`")
    selection = override(Selection(), content)
    logs, maps = (path.parent / Path(os.path.expandvars(own)).expanduser() for own in (selection.logs, selection.maps))
    files = [logs] if logs.is_file() else sorted(file for file in logs.rglob("*") if file.suffix.lower() == LOG_SUFFIX)
    if not files:
        raise InputError(f"there is no {LOG_SUFFIX} file in {logs}")

    found, causes = [], []
    for file in files:
        try:
            with naming_file(file):
                found += _scenarios(file, selection, maps if selection.maps else None, None)
        except InputError as error:
            causes.append(str(error))
    if not found:
        raise InputError(causes[0] if causes else f"no scenario in {logs} has its tags and cities")
    for cause in causes:
        _log.warning("skipped %s", cause)
    if len(found) < (selection.count or 0):
        _log.warning("%s: %d scenarios are asked for, and %d found", path, selection.count, len(found))
    order = np.random.default_rng(selection.seed).permutation(len(found))
    return [found[index] for index in np.sort(order[: selection.count])]


def _scenarios(path: Path, selection: Selection, maps: Path | None, token: str | None) -> list[Recording]:
    with opened(path, A_LOG) as log:
        city = log.execute("SELECT map_version FROM log").fetchone()[0].removesuffix(".gpkg")
        if selection.cities and not any(part.lower() in city for part in selection.cities):
            return []
        frames = dict(log.execute("SELECT lower(hex(token)), timestamp / 1e6 FROM lidar_pc ORDER BY timestamp"))
        tags = log.execute("SELECT lower(hex(lidar_pc_token)), type FROM scenario_tag").fetchall()
        tagged = {frame for frame, tag in tags if not selection.tags or tag in selection.tags}
        if not frames:
            raise InputError("it has no frames")
        if token is not None and token.lower() not in frames:
            raise InputError(f"it has no frame {token}")
        anchors = [token.lower()] if token else _anchors(frames, tagged if tags or selection.tags else None, selection)
    files = (path, find_map(city, path, maps))
    return [Recording(f"{path.name}:{anchor}", read_log, (*files, anchor), files) for anchor in anchors]


def _anchors(frames: dict[str, float], tagged: set[str] | None, selection: Selection) -> list[str]:
    """Frames whose whole scenario lies in the log, if there are any. In a log without tags, any frame will do."""
    times = list(frames.values())
    earliest, latest = times[0] + PAST + LEAD - 1e-3, times[-1] - (DURATION - LEAD) + 1e-3
    candidates = [frame for frame in frames if tagged is None or frame in tagged]
    whole = [frame for frame in candidates if earliest <= frames[frame] <= latest]
    anchors: list[str] = []
    for frame in whole or sorted(candidates, key=lambda frame: abs(frames[frame] - earliest))[:1]:
        if not anchors or frames[frame] - frames[anchors[-1]] >= selection.spacing:
            anchors.append(frame)
    return anchors
