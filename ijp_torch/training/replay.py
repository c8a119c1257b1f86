"""The replay store: the windows of a run's latest drives, kept in its folder so that a resumed run has them too."""

import logging
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets import shards
from ijp_torch.datasets.samples import Sample
from ijp_torch.runtime import places
from ijp_torch.world.scene import Driven, Future, Scene

FORMAT_VERSION = 1
_FAVOURED = 0.25
"""The share of the windows, by regret, that is drawn from more often."""
_log = logging.getLogger(__name__)


class Refill(NamedTuple):
    """The windows of one round of drives."""

    windows: list[Sample]
    regrets: list[float]


class ReplayStore:
    """Of one device. Refills are numbered by the period of batches in which they were driven.

    Args:
        kept: How many of the latest refills are drawn from.
    """

    def __init__(self, kept: int) -> None:
        self.run: str | None = None
        """Tells this run's files from those of another in the same folder."""
        self._kept, self._refills = kept, dict[int, Refill]()
        self._to_read, self._in_checkpoint = list[int](), list[int]()

    def state_dict(self) -> dict[str, Any]:
        """What a checkpoint needs. The files that it names stay until there is a later one."""
        self._in_checkpoint = [*self._to_read, *self._refills]
        return {"format_version": FORMAT_VERSION, "run": self.run, "periods": list(self._in_checkpoint)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Its files are read by `read`, once the folder and the device are known."""
        if state["format_version"] != FORMAT_VERSION:
            raise InputError(f"the replay store is of version {state['format_version']}; this release reads version 1")
        self.run, self._refills = state["run"], {}
        self._to_read = self._in_checkpoint = list(state["periods"])[-self._kept :]

    def read(self, folder: str, rank: int) -> None:
        """Take up the refills that a checkpoint names. One that is lost costs its windows, and not the run."""
        periods, self._to_read = self._to_read, []
        for period in periods:
            place = places.inside(folder, self._name(period, rank))
            try:
                self._refills[period] = _from_bytes(places.read_bytes(place))
            except InputError as error:
                _log.warning("training goes on without the drives in %s: %s", place, error)

    def has(self, period: int) -> bool:
        """Whether that period's drives are in it."""
        return period in self._refills

    def add(self, period: int, refill: Refill, folder: str, rank: int) -> None:
        """Store a refill in place of the oldest."""
        places.prepare_folder(folder)
        places.write_bytes(places.inside(folder, self._name(period, rank)), _to_bytes(refill))
        self._refills = dict([*self._refills.items(), (period, refill)][-self._kept :])
        needed = {self._name(own, rank) for own in (*self._refills, *self._in_checkpoint)}
        for name in places.names_in(folder):
            if name.startswith(f"{self.run}-") and name.endswith(f"-{rank}.arrow") and name not in needed:
                places.remove(places.inside(folder, name))

    def draw(self, count: int, favoured_share: float, random: np.random.Generator) -> list[Sample]:
        """So many windows, or none if it is empty. A share comes from the quarter with the most regret."""
        windows = [window for refill in self._refills.values() for window in refill.windows]
        if not windows:
            return []
        regrets = np.array([regret for refill in self._refills.values() for regret in refill.regrets])
        costliest = np.argsort(-regrets, kind="stable")[: max(round(_FAVOURED * len(windows)), 1)]
        evenly, favoured = random.integers(len(windows), size=count), random.choice(costliest, count)
        return [windows[index] for index in np.where(random.random(count) < favoured_share, favoured, evenly)]

    def _name(self, period: int, rank: int) -> str:
        return f"{self.run}-{period}-{rank}.arrow"


def _to_bytes(refill: Refill) -> bytes:
    with TemporaryDirectory(prefix="ijp-replay-") as folder:
        shards.write_shard(path := Path(folder, "refill"), refill.windows, 0, [], notes={"regrets": refill.regrets})
        return path.read_bytes()


def _from_bytes(content: bytes) -> Refill:
    with TemporaryDirectory(prefix="ijp-replay-") as folder:
        (path := Path(folder, "refill")).write_bytes(content)
        if (contents := shards.read_contents(path)) is None:
            raise InputError("the file is damaged")
        windows: Sequence[tuple[Scene, Future]] = [shards.read_sample(path, row) for row in range(contents.windows)]
        driven: list[Sample] = [(scene, Driven(future.states, future.valid)) for scene, future in windows]
        return Refill(driven, shards.read_notes(path)["regrets"])
