"""The towns, and a user's own simulation, as the runner knows them."""

import hashlib
from abc import abstractmethod
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ijp_torch.core.digests import seed_of
from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.options import network_file
from ijp_torch.suites.episode import Frame
from ijp_torch.suites.interface import EpisodeId, Place, Suite
from ijp_torch.suites.towns.episode import TIME_LIMIT, TownEpisode
from ijp_torch.suites.towns.places import HELD_OUT, TOWNS, ConfiguredTown, Town
from ijp_torch.suites.towns.simulation import Start, map_of

_DAY = 86_400.0


@dataclass(frozen=True)
class _Trips(Suite):
    """Each episode takes over one car of a simulation."""

    version = 1
    own_drivers = ("sumo",)
    teacher = "sumo"
    windows_per_episode = 160
    failure_time = TIME_LIMIT
    endings = ("red_light", "stuck", "off_route")
    per_km = ("contact", "at_fault_collision", "red_light", "off_road", "stuck")

    earliest: float = 60.0
    latest: float = 180.0
    """The car is chosen at any time between these, after the simulation begins [s]."""

    def __post_init__(self) -> None:
        if not 0 <= self.earliest <= self.latest <= _DAY:
            raise InputError(
                f"--option: earliest is {self.earliest:g} and latest is {self.latest:g}; "
                f"they must be in that order, and from 0 to {_DAY:g} s"
            )

    @abstractmethod
    def town(self, task: str) -> Town:
        """Where a task's episodes are driven."""

    @abstractmethod
    def _seed(self, identity: EpisodeId) -> int: ...

    def start(self, identity: EpisodeId, driver: str | None = None) -> TownEpisode:
        """Every driver gets the same car at the same moment."""
        return TownEpisode(self._start(identity), sumo_drives=driver == "sumo")

    def drive(self, episode: TownEpisode, driver: str) -> None:
        """By SUMO, as if nothing had been taken over."""
        while episode.outcome is None:
            episode.let_sumo_drive()

    def place(self, identity: EpisodeId) -> Place:
        """The whole town. The route and the lights' colours are known only to a simulation, and are left out."""
        network = map_of(self.town(identity.task)).network
        lanes = {name: replace(lane, lights=()) if lane.lights else lane for name, lane in network.lanes.items()}
        return Place(lanes, (), network.areas, network.crossings)

    def without_ego(self, identity: EpisodeId, duration: float) -> list[Frame]:
        """In a SUMO of its own."""
        with closing(self.start(identity, "sumo")) as episode:
            return list(episode.frames_without_ego(duration))

    def made_from(self, task: str) -> Any:
        """The content of the town's files."""
        return [_checksum(file) for file in self.town(task).files()]

    def _start(self, identity: EpisodeId) -> Start:
        return Start(self.town(identity.task), self._seed(identity), self.earliest, self.latest)


@dataclass(frozen=True)
class Towns(_Trips):
    """Five real places. One is kept for `test`."""

    name = "towns"
    tasks = tuple(TOWNS)

    def town(self, task: str) -> Town:
        """From SUMO's wheel."""
        return TOWNS[task]

    def tasks_in(self, split: str) -> tuple[str, ...]:
        """The town of `test` is in no other split."""
        return tuple(task for task in self.tasks if (task == HELD_OUT) == (split == "test"))

    def checked(self, identity: EpisodeId) -> EpisodeId:
        """A town must be in the split that is asked for."""
        task, _, split = identity = super().checked(identity)
        if task not in self.tasks_in(split):
            raise InputError(f"{task} is no town of {split}; pass --split {'test' if task == HELD_OUT else 'val'}")
        return identity

    def _seed(self, identity: EpisodeId) -> int:
        return seed_of(self.name, *identity)


@dataclass(frozen=True)
class OwnTown(_Trips):
    """`FILE.sumocfg[:SEED]`. Its one task is named by the file's whole path."""

    name = "sumocfg"
    tasks = ()

    def town(self, task: str) -> Town:
        """As the file describes it."""
        return ConfiguredTown(Path(task))

    def episodes(self, selection: str, count: int | None, seed: int, split: str) -> list[EpisodeId]:
        """The selection is `FILE[:SEED]`."""
        path, _, first = selection.rpartition(":")
        path, first = (path, first) if path and first.isdecimal() else (selection, "")
        if not path:
            raise InputError("name the simulation's configuration, as FILE.sumocfg")
        task = str(Path(path).resolve())
        return [self.checked(own._replace(task=task)) for own in self._numbered(("",), first, count, seed, split)]

    def check_task(self, task: str) -> None:
        """Any configuration with a network will do."""
        network_file(Path(task))

    def _seed(self, identity: EpisodeId) -> int:
        """Without the path, so that a copy elsewhere gives the same trips."""
        return seed_of(self.name, identity.seed, identity.split)


def _checksum(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from error
