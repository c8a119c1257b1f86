"""Finding and reading scenarios: a file, a folder, or the generator."""

import logging
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ijp_torch.datasets.commonroad import reader as commonroad
from ijp_torch.datasets.generated.suite import Split, check_kind, generate_scenario, generate_split
from ijp_torch.errors import InputError
from ijp_torch.progress import with_progress
from ijp_torch.world.scenario import Scenario

GENERATED = "generated"
"""The source that needs no files."""

_READERS: dict[tuple[str, ...], Callable[[Path], Scenario]] = {commonroad.SUFFIXES: commonroad.read_commonroad}
_SUFFIXES = tuple(suffix for suffixes in _READERS for suffix in suffixes)
_log = logging.getLogger(__name__)


class Loaded(NamedTuple):
    """The scenarios of a source."""

    scenarios: list[Scenario]
    skipped: list[str]
    """For each file of a folder that could not be read, its name and the cause."""


def read_scenario(path: str | PathLike[str]) -> Scenario:
    """Read one recording. Raises `InputError`, naming the file, if it cannot be used."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError("this is a folder, and one file is needed")
        path.stat()
        for suffixes, reader in _READERS.items():
            if path.name.lower().endswith(suffixes):
                return reader(path)
        raise InputError(f"unknown format; the name must end in {' or '.join(_SUFFIXES)}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def parse_generated(source: str) -> tuple[str | None, int | None]:
    """The kind and the seed in `generated[:KIND[:SEED]]`, where given."""
    _, kind, seed, rest = [*source.split(":", 3), "", "", ""][:4]
    if rest or (seed and not (kind and seed.isdecimal())):
        raise InputError(f"{source}: a generated scenario is named generated:KIND:SEED, with a whole number as SEED")
    if kind:
        check_kind(kind)
    return kind or None, int(seed) if seed else None


def open_scenario(source: str) -> Scenario:
    """A file, or `generated[:KIND[:SEED]]`."""
    if source.partition(":")[0] != GENERATED:
        return read_scenario(source)
    kind, seed = parse_generated(source)
    return generate_scenario(kind or "merge", seed or 0)


def find_files(folder: Path) -> list[Path]:
    """The scenario files in a folder and below it, in a fixed order. Hidden files are left out."""
    found = (path for path in folder.rglob("*") if path.name.lower().endswith(_SUFFIXES))
    files = sorted(path for path in found if not path.name.startswith(".") and not path.is_dir())
    if not files:
        raise InputError(f"{folder}: the folder holds no {' or '.join(_SUFFIXES)} file")
    return files


def load_scenarios(source: str | PathLike[str], split: Split, generated_count: int, seed: int = 0) -> Loaded:
    """All scenarios of a file or folder; or, for `generated`, so many from the seeds of one split."""
    if source == GENERATED:
        return Loaded(generate_split(split, generated_count, seed), [])
    if not Path(source).is_dir():
        return Loaded([read_scenario(source)], [])
    loaded, files = Loaded([], []), find_files(Path(source))
    for path in with_progress(files, "Reading", len(files)):
        try:
            loaded.scenarios.append(replace(read_scenario(path), name=path.relative_to(source).as_posix()))
        except InputError as error:
            loaded.skipped.append(str(error))
    if not loaded.scenarios:
        raise InputError(f"{source}: none of its {len(loaded.skipped)} files can be read; {loaded.skipped[0]}")
    for cause in loaded.skipped:
        _log.warning("skipped %s", cause)
    return loaded
