"""Finding scenarios: in a file, a folder, the generator, or a suite."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ijp_torch.core.errors import InputError
from ijp_torch.datasets import argoverse, own_format
from ijp_torch.datasets.commonroad import reader as commonroad
from ijp_torch.datasets.generated.suite import Split, check_kind, generated_recording, suite
from ijp_torch.datasets.interaction import reader as interaction
from ijp_torch.datasets.nuplan import selection as nuplan
from ijp_torch.datasets.recording import Recording, naming_file, whole_file
from ijp_torch.datasets.simulated import simulated_recordings
from ijp_torch.datasets.waymo import reader as waymo
from ijp_torch.runtime.progress import with_progress
from ijp_torch.suites.registry import SUITES, is_suite
from ijp_torch.world.scenario import Scenario

GENERATED = "generated"
"""The source that needs no files."""


class _Format(NamedTuple):
    """A kind of file."""

    suffixes: tuple[str, ...]
    lister: Callable[[Path], Iterable[Recording]]
    """It may raise `InputError` after some scenarios, which are then kept."""
    also_named: Callable[[Path], bool] = lambda path: False
    """For names that end otherwise."""
    in_folders: Callable[[Path], bool] = lambda path: True
    """Whether such a file counts when a folder is searched."""
    part: str | None = None
    """What `FILE:NAME` names, if a file holds several scenarios."""


_FORMATS = (
    _Format(commonroad.SUFFIXES, whole_file(commonroad.read_commonroad)),
    _Format((argoverse.SUFFIX,), argoverse.list_argoverse),
    _Format((interaction.SUFFIX,), interaction.list_track_file, in_folders=interaction.is_recording, part="case"),
    _Format((waymo.SUFFIX,), waymo.list_shard, also_named=waymo.is_shard, part="record"),
    _Format((own_format.SUFFIX,), whole_file(own_format.load_scenario)),
    _Format((nuplan.LOG_SUFFIX,), nuplan.list_log),
    _Format(nuplan.SELECTION_SUFFIXES, nuplan.list_selection, in_folders=lambda path: False),
)
_NAMED_SKIPS = 20

_log = logging.getLogger(__name__)


class Listing(NamedTuple):
    """The scenarios of a source, in a fixed order."""

    source: str
    recordings: list[Recording]
    skipped: list[str]
    """For each file that could not be read, or not to its end, its name and the cause."""

    def read(self) -> Iterator[tuple[Recording, Scenario]]:
        """One scenario at a time. Those that cannot be read are added to `skipped`."""
        count = 0
        for recording in with_progress(self.recordings, "Reading", len(self.recordings)):
            try:
                scenario = recording.read()
            except InputError as error:
                self.skipped.append(str(error))
                continue
            count += 1
            yield recording, scenario
        report_skipped(self.source, self.skipped, count)


def read_scenario(path: str | PathLike[str]) -> Scenario:
    """Read one recording. Raises `InputError`, naming the file, if it cannot be used.

    Of a file with several scenarios the first is read. `FILE:NAME` names another: a token of a nuPlan log, a case
    of an INTERACTION file, or the number of a record in a Waymo shard.
    """
    if Path(path).is_dir():
        files = _find_files(Path(path))
        if len(files) > 1:
            raise InputError(f"{path}: this is a folder with {len(files)} scenario files, and one is needed")
        path = files[0]
    recordings, damage = _list_file(Path(path))
    for cause in damage:
        _log.warning("%s", cause)
    return recordings[0].read()


def parse_generated(source: str) -> tuple[str | None, int | None]:
    """The kind and the seed in `generated[:KIND[:SEED]]`, where given."""
    _, kind, seed, rest = [*source.split(":", 3), "", "", ""][:4]
    if rest or (seed and not (kind and seed.isdecimal())):
        raise InputError(f"{source}: a generated scenario is named generated:KIND:SEED, with a whole number as SEED")
    if kind:
        check_kind(kind)
    return kind or None, int(seed) if seed else None


def is_generated(source: str) -> bool:
    """Whether a source names the generator."""
    return source.partition(":")[0] == GENERATED


def names_a_suite(source: str) -> bool:
    """Whether a source names a suite. A folder of recordings with that name comes first."""
    if source not in SUITES or not Path(source).is_dir():
        return is_suite(source)
    try:
        next(_list_folder(source).read())
    except InputError:  # such as a folder of results
        return True
    _log.warning("reading the folder %s; for the suite of that name, write `%s:`", source, source)
    return False


def needs_no_files(source: str) -> bool:
    """Whether a source names the generator or a suite."""
    return is_generated(source) or names_a_suite(source)


def generated_seeds(source: str, count: int, seed: int) -> list[tuple[str, int]]:
    """Kinds and seeds of so many scenarios of `generated[:KIND[:SEED]]`."""
    kind, first = parse_generated(source)
    return suite(count, seed, kind) if kind is None or first is None else [(kind, first + i) for i in range(count)]


def open_scenario(source: str) -> Scenario:
    """A file, `generated[:KIND[:SEED]]` or `SUITE[:TASK[:SEED]]`. What the reader could not use is logged."""
    scenario = list_source(source, "test", 1).recordings[0].read() if needs_no_files(source) else read_scenario(source)
    for note in scenario.notes:
        _log.warning("%s: %s", source, note)
    return scenario


def list_source(source: str | PathLike[str], split: Split = "test", generated_count: int = 0, seed: int = 0) -> Listing:
    """All scenarios of a file or folder; or, for `generated` and a suite, so many of one split."""
    source = os.fspath(source)
    if is_generated(source):
        seeds = generated_seeds(source, generated_count, seed)
        return Listing(source, [generated_recording(kind, number, split) for kind, number in seeds], [])
    if names_a_suite(source):
        return Listing(source, simulated_recordings(source, generated_count, seed, split), [])
    return _list_folder(source) if Path(source).is_dir() else Listing(source, *_list_file(Path(source)))


def _list_folder(source: str) -> Listing:
    listing = Listing(source, [], [])
    for path in _find_files(Path(source)):
        folder = PurePosixPath(path.parent.relative_to(source).as_posix())
        try:
            recordings, damage = _list_file(path)
        except InputError as error:
            recordings, damage = [], [str(error)]
        listing.recordings.extend(found._replace(name=str(folder / found.name)) for found in recordings)
        listing.skipped.extend(damage)
    if not listing.recordings:
        report_skipped(source, listing.skipped, 0)
    return listing


def report_skipped(source: str, skipped: Sequence[str], usable: int) -> None:
    """Name and count what could not be read. It is an error if that was everything."""
    if skipped and not usable:
        alone = len(skipped) == 1
        raise InputError(
            skipped[0] if alone else f"{source}: none of its {len(skipped)} files can be used; {skipped[0]}"
        )
    for cause in skipped[:_NAMED_SKIPS]:
        _log.warning("skipped %s", cause)
    if skipped:
        _log.warning("%s: %d skipped, %d read", source, len(skipped), usable)


def _list_file(path: Path) -> tuple[list[Recording], list[str]]:
    """The scenarios of a file; and, if it is damaged after them, its name and the cause."""
    recordings: list[Recording] = []
    try:
        with naming_file(path):
            for recording in _scenarios_in(path):
                recordings.append(recording)
    except InputError as error:
        if not recordings:
            raise
        return recordings, [str(error)]
    return recordings, []


def _scenarios_in(path: Path) -> Iterable[Recording]:
    file, colon, name = str(path).rpartition(":")
    if colon and not path.exists():
        if file.lower().endswith(nuplan.LOG_SUFFIX):
            return nuplan.list_log(Path(file), name)
        if (known := _format_of(Path(file))) is not None and known.part is not None:
            for recording in _scenarios_in(Path(file)):
                if recording.name.endswith(f":{name}"):
                    return [recording]
            raise InputError(f"the file has no {known.part} {name!r}")
    path.stat()
    if not path.is_file():
        raise InputError("this is not a regular file")
    if (known := _format_of(path)) is None:
        raise InputError(f"unknown format; the name must end in {_listed(_FORMATS)}")
    return known.lister(path)


def _format_of(path: Path) -> _Format | None:
    return next((own for own in _FORMATS if path.name.lower().endswith(own.suffixes) or own.also_named(path)), None)


def _find_files(folder: Path) -> list[Path]:
    """The scenario files in a folder and below it, in a fixed order. Links are followed, and hidden names left out."""
    files, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        status = Path(parent).stat()
        if (status.st_dev, status.st_ino) in seen:
            folders.clear()
            continue
        seen.add((status.st_dev, status.st_ino))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        files += [path for path in paths if (known := _format_of(path)) is not None and known.in_folders(path)]
    if not files:
        searched = [own for own in _FORMATS if own.suffixes != nuplan.SELECTION_SUFFIXES]
        raise InputError(f"{folder}: the folder holds no {_listed(searched)} file with a scenario")
    return sorted(files)


def _listed(formats: Sequence[_Format]) -> str:
    *others, last = (suffix for own in formats for suffix in own.suffixes)
    return f"{', '.join(others)} or {last}"
