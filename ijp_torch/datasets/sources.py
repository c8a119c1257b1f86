"""Finding scenarios: in a file, a folder, or the generator."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ijp_torch.core.errors import InputError
from ijp_torch.datasets import argoverse, own_format
from ijp_torch.datasets.commonroad import reader as commonroad
from ijp_torch.datasets.generated.suite import Split, check_kind, generated_recording, suite
from ijp_torch.datasets.nuplan import selection as nuplan
from ijp_torch.datasets.recording import Recording, naming_file, whole_file
from ijp_torch.runtime.progress import with_progress
from ijp_torch.world.scenario import Scenario

GENERATED = "generated"
"""The source that needs no files."""
_Lister = Callable[[Path], list[Recording]]
_IN_FOLDERS: dict[tuple[str, ...], _Lister] = {
    commonroad.SUFFIXES: whole_file(commonroad.read_commonroad),
    (argoverse.SUFFIX,): argoverse.list_argoverse,
    (own_format.SUFFIX,): whole_file(own_format.load_scenario),
    (nuplan.LOG_SUFFIX,): nuplan.list_log,
}
_FORMATS = _IN_FOLDERS | {nuplan.SELECTION_SUFFIXES: nuplan.list_selection}
_NAMED_SKIPS = 20

_log = logging.getLogger(__name__)


class Listing(NamedTuple):
    """The scenarios of a source, in a fixed order."""

    source: str
    recordings: list[Recording]
    skipped: list[str]
    """For each file of a folder that could not be read, its name and the cause."""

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

    Of a file with several scenarios the first is read; `FILE:TOKEN` names one in a nuPlan log.
    """
    if Path(path).is_dir():
        files = _find_files(Path(path))
        if len(files) > 1:
            raise InputError(f"{path}: this is a folder with {len(files)} scenario files, and one is needed")
        path = files[0]
    return _list_file(Path(path))[0].read()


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


def generated_seeds(source: str, count: int, seed: int) -> list[tuple[str, int]]:
    """Kinds and seeds of so many scenarios of `generated[:KIND[:SEED]]`."""
    kind, first = parse_generated(source)
    return suite(count, seed, kind) if kind is None or first is None else [(kind, first + i) for i in range(count)]


def open_scenario(source: str) -> Scenario:
    """A file, or `generated[:KIND[:SEED]]`. What the reader could not use is logged."""
    scenario = list_source(source, "test", 1).recordings[0].read() if is_generated(source) else read_scenario(source)
    for note in scenario.notes:
        _log.warning("%s: %s", source, note)
    return scenario


def list_source(source: str | PathLike[str], split: Split = "test", generated_count: int = 0, seed: int = 0) -> Listing:
    """All scenarios of a file or folder; or, for `generated`, so many from the seeds of one split."""
    source = os.fspath(source)
    if is_generated(source):
        seeds = generated_seeds(source, generated_count, seed)
        return Listing(source, [generated_recording(kind, number, split) for kind, number in seeds], [])
    if not Path(source).is_dir():
        return Listing(source, _list_file(Path(source)), [])
    listing = Listing(source, [], [])
    for path in _find_files(Path(source)):
        folder = PurePosixPath(path.parent.relative_to(source).as_posix())
        try:
            listing.recordings.extend(found._replace(name=str(folder / found.name)) for found in _list_file(path))
        except InputError as error:
            listing.skipped.append(str(error))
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


def _list_file(path: Path) -> list[Recording]:
    with naming_file(path):
        file, colon, token = str(path).rpartition(":")
        if colon and file.lower().endswith(nuplan.LOG_SUFFIX) and not path.exists():
            return nuplan.list_log(Path(file), token)
        path.stat()
        if not path.is_file():
            raise InputError("this is not a regular file")
        for suffixes, lister in _FORMATS.items():
            if path.name.lower().endswith(suffixes):
                return lister(path)
        raise InputError(f"unknown format; the name must end in {_listed(_FORMATS)}")


def _find_files(folder: Path) -> list[Path]:
    """The scenario files in a folder and below it, in a fixed order. Links are followed, and hidden names left out."""
    suffixes, files, seen = tuple(suffix for group in _IN_FOLDERS for suffix in group), [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        status = Path(parent).stat()
        if (status.st_dev, status.st_ino) in seen:
            folders.clear()
            continue
        seen.add((status.st_dev, status.st_ino))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files += [Path(parent, name) for name in names if name.lower().endswith(suffixes) and not name.startswith(".")]
    if not files:
        raise InputError(f"{folder}: the folder holds no {_listed(_IN_FOLDERS)} file")
    return sorted(files)


def _listed(formats: dict[tuple[str, ...], _Lister]) -> str:
    *others, last = (suffix for group in formats for suffix in group)
    return f"{', '.join(others)} or {last}"
