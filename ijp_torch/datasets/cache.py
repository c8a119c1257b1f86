"""Windows that are cut once, kept on disk, and cut again only where a source or a setting has changed."""

import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock
from torch.utils.data import Dataset, Subset

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.datasets import shards
from ijp_torch.datasets.generated.counterfactuals import counterfactual_samples
from ijp_torch.datasets.generated.suite import generate
from ijp_torch.datasets.recording import Recording
from ijp_torch.datasets.samples import Sample, Sampling, cut_samples
from ijp_torch.datasets.sources import Listing, needs_no_files, report_skipped
from ijp_torch.runtime.files import make_folder
from ijp_torch.runtime.parallel import run_jobs

_USUAL_SHARD, _LARGEST_SHARD = 8, 16
"""Scenarios in a shard."""
_LEAST_FOR_WORKERS = 24
"""Fewer scenarios are done before a worker has started."""


class Windows(Dataset[Sample]):
    """The prepared windows of a source. Only a name and a count for each shard are held in memory."""

    def __init__(self, folder: Path, contents: dict[str, shards.Contents], skipped: list[str]) -> None:
        self.folder, self.shards = folder, list(contents)
        self.scenarios = sum(own.scenarios for own in contents.values())
        self.skipped = skipped + [cause for own in contents.values() for cause in own.skipped]
        self.identity = digest(folder.name, self.shards)
        self._starts = np.cumsum([0, *(own.windows for own in contents.values())])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> Sample:
        if not 0 <= index < len(self):
            raise IndexError(index)
        shard = int(np.searchsorted(self._starts, index, side="right")) - 1
        return shards.read_sample(self.folder / self.shards[shard], index - int(self._starts[shard]))

    def sample(self, limit: int | None, seed: int = 0) -> Subset[Sample]:
        """At most so many windows, drawn evenly from all."""
        return Subset(self, _draw(len(self), limit, seed))

    def remove_stale_files(self) -> None:
        """Delete what older versions of the source left in the cache."""
        with FileLock(self.folder / "lock"):
            for path in set(self.folder.glob("*.arrow")) - {self.folder / name for name in self.shards}:
                path.unlink(missing_ok=True)


class _Job(NamedTuple):
    path: Path
    recordings: list[Recording]
    sampling: Sampling


def cache_folder() -> Path:
    """`$IJP_CACHE`, else `ijp-torch` in the user's cache folder."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ijp-torch"
    return Path(os.environ.get("IJP_CACHE") or usual)


def thinned_listing(listing: Listing, limit: int | None, seed: int = 0) -> Listing:
    """No more scenarios than windows are wanted, so that a small sample of a large source is quick."""
    return listing._replace(recordings=[listing.recordings[i] for i in _draw(len(listing.recordings), limit, seed)])


def prepare_windows(listing: Listing, sampling: Sampling, use: str, workers: int = 1) -> Windows:
    """The windows of a source, from the cache as far as they are in it. Several processes may call this at once.

    Args:
        use: Keeps apart what is cut from one source for different ends.
    """
    source = listing.source if needs_no_files(listing.source) else os.path.realpath(listing.source)
    folder = cache_folder() / f"windows-{shards.FORMAT_VERSION}" / digest(source, use, _departures(sampling))
    jobs = [
        _Job(folder / f"{digest([recording.stamp() for recording in group])}.arrow", group, sampling)
        for group in _groups(listing.recordings)
    ]
    contents = {job.path.name: shards.read_contents(job.path) for job in jobs}
    if missing := [job for job in jobs if contents[job.path.name] is None]:
        try:
            make_folder(folder)
        except InputError as error:
            raise InputError(f"{error}; set IJP_CACHE to a folder for the cache") from error
        with FileLock(folder / "lock"):
            waiting = [job for job in missing if shards.read_contents(job.path) is None]
            few = sum(len(job.recordings) for job in waiting) < _LEAST_FOR_WORKERS
            run_jobs(_prepare, waiting, 1 if few else workers, "Preparing")
        contents |= {job.path.name: shards.read_contents(job.path) for job in missing}
    windows = Windows(folder, {name: own for name, own in contents.items() if own is not None}, listing.skipped)
    report_skipped(listing.source, windows.skipped, windows.scenarios)
    if not len(windows):
        raise InputError(f"{listing.source}: {_why_none(sampling)}")
    return windows


def _why_none(sampling: Sampling) -> str:
    if sampling.counterfactual:
        return "in none of its scenarios does the ego affect anybody; take more of them"
    config = sampling.scene
    cause = (
        f"no vehicle is recorded for {(config.history - 1) * config.dt:g} s of past and "
        f"{config.horizon * config.dt:g} s of future, so there is nothing to compare a plan with"
    )
    return cause if sampling.parked_egos else f"{cause}. Those that never move count only with parked_egos"


def _draw(size: int, limit: int | None, seed: int) -> Sequence[int]:
    if limit is None or limit >= size:
        return range(size)
    return np.sort(np.random.default_rng(seed).choice(size, limit, replace=False)).tolist()


def _departures(config: Any) -> dict[str, Any]:
    """The settings that are not at their defaults. A key that a later release adds then changes no cache's name."""
    default, values = type(config)(), {field.name: getattr(config, field.name) for field in fields(config)}
    return {
        name: _departures(value) if is_dataclass(value) else float(value)
        for name, value in sorted(values.items())
        if value != getattr(default, name)
    }


def _groups(recordings: Sequence[Recording]) -> Iterator[list[Recording]]:
    """Names decide where a group ends, so a file that comes or goes changes its own group alone."""
    group: list[Recording] = []
    for recording in recordings:
        group.append(recording)
        if zlib.crc32(os.fsencode(recording.name)) % _USUAL_SHARD == 0 or len(group) == _LARGEST_SHARD:
            yield group
            group = []
    if group:
        yield group


def _prepare(job: _Job) -> None:
    samples, skipped = [], []
    for recording in job.recordings:
        try:
            if job.sampling.counterfactual:
                samples += counterfactual_samples(generate(*recording.arguments), job.sampling)
            else:
                samples += cut_samples(recording.read(), job.sampling)
        except InputError as error:
            skipped.append(str(error))
    shards.write_shard(job.path, samples, len(job.recordings) - len(skipped), skipped)
