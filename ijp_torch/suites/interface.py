"""What a suite gives, to be evaluated, reported, replayed and trained on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.installation import require_all
from ijp_torch.suites.episode import Episode, Frame
from ijp_torch.world.lanes import Lane

SPLITS = ("train", "val", "test")
_SEEDS_PER_RUN = 900_000
"""A multiple of any small number of conditions, so that every run meets them in the same order."""


class EpisodeId(NamedTuple):
    """All that an episode is made from, beside its suite's options."""

    task: str
    seed: int
    split: str


class Place(NamedTuple):
    """Where an episode is driven."""

    lanes: Mapping[str, Lane]
    route: Sequence[str]
    areas: Any = ()
    crossings: Any = ()
    """Both as a `Scenario` has them."""
    ground: shapely.Geometry | None = None
    """If the traffic also drives beyond the map: where the map is. Recordings leave the rest out."""


@dataclass(frozen=True)
class Suite(ABC):
    """Seeded tasks. A subclass is a frozen dataclass, whose fields are its options: numbers, each with a default.

    The same options and `EpisodeId` must always give the same episode. A simulator that dies raises `SimulatorError`.
    """

    name: ClassVar[str]
    version: ClassVar[int]
    """Figures of different versions do not compare."""
    tasks: ClassVar[tuple[str, ...]]
    episodes_per_task: ClassVar[int] = 10
    """By default."""
    groups: ClassVar[Mapping[str, Sequence[str]]] = {}
    """The labels by which figures are broken down beside `task`, each with its values in order."""
    own_drivers: ClassVar[tuple[str, ...]] = ()
    """Names for `--planner` that need no planner, and see the truth."""
    teacher: ClassVar[str | None] = None
    """That one of them whose drives are the recordings to train on."""
    windows_per_episode: ClassVar[int] = 32
    """The most that a training takes of such a recording, beside other data."""
    sensing: ClassVar[str] = "perfect"
    """The level that planners get by default."""
    runs_users_code: ClassVar[bool] = False
    """If so, a stored evaluation is opened only with `--allow-import`."""
    failure_time: ClassVar[float] = 60.0
    """What an episode that is no success counts in `time_or_failure` [s]."""
    endings: ClassVar[tuple[str, ...]] = ()
    """Outcomes of its own, whose shares are figures too."""
    per_km: ClassVar[tuple[str, ...]] = ()
    """Figures that are also given for each kilometre driven."""

    @abstractmethod
    def start(self, identity: EpisodeId, driver: str | None = None) -> Episode:
        """An episode at its first instant, for a planner or for one of `own_drivers`."""

    @abstractmethod
    def place(self, identity: EpisodeId) -> Place:
        """Its map and route."""

    def drive(self, episode: Any, driver: str) -> None:
        """Drive an episode to its end, as that one of `own_drivers` for which it was started."""
        raise InputError(f"the {self.name} suite has no driver {driver!r}")

    def labels(self, identity: EpisodeId) -> dict[str, str]:
        """Its value of each of `groups`."""
        return {}

    def without_ego(self, identity: EpisodeId, duration: float) -> list[Frame] | None:
        """The same traffic left to itself, from the start on. With None, what the ego imposes is not measured."""
        return None

    def made_from(self, task: str) -> Any:
        """Whatever a task's episodes depend on beside this package and the options, to tell when they have changed."""
        return None

    def check_installation(self) -> None:
        """Say what is missing before any work is begun."""
        require_all()

    @property
    def options(self) -> dict[str, Any]:
        """By name."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def with_options(self, options: Mapping[str, Any]) -> Self:
        """A copy. Values may be text, as on a command line."""
        changes: dict[str, Any] = {}
        for name, given in options.items():
            if name not in self.options:
                known = f"it has {', '.join(self.options)}" if self.options else "it has none"
                raise InputError(f"--option: the {self.name} suite has no option {name!r}; {known}")
            try:
                value = float(given)
            except (TypeError, ValueError):
                value = math.nan
            if not math.isfinite(value):
                raise InputError(f"--option: {name} is {given!r}; it must be a finite number")
            changes[name] = value
        return replace(self, **changes)

    def name_of(self, identity: EpisodeId) -> str:
        """As reports show an episode, and as a source names it."""
        return f"{self.name}:{identity.task}:{identity.seed}"

    def tasks_in(self, split: str) -> tuple[str, ...]:
        """The tasks that a split takes in turn."""
        return self.tasks

    def episodes(self, selection: str, count: int | None, seed: int, split: str) -> list[EpisodeId]:
        """The first episodes of a selection, which is empty, `TASK` or `TASK:SEED`. More only adds to the list.

        Without a count: `episodes_per_task` of each task, or the one episode that is named.
        """
        task, _, first = selection.partition(":")
        if first and not (task and first.isdecimal()):
            raise InputError(
                f"{self.name}:{selection}: an episode is named {self.name}:TASK:SEED, with a whole number as SEED"
            )
        tasks = (task,) if task else self.tasks_in(split)
        return [self.checked(own) for own in self._numbered(tasks, first, count, seed, split)]

    def _numbered(self, tasks: Sequence[str], first: str, count: int | None, seed: int, split: str) -> list[EpisodeId]:
        start = int(first) if first else seed * _SEEDS_PER_RUN
        if count is None:
            count = 1 if first else len(tasks) * self.episodes_per_task
        return [EpisodeId(tasks[i % len(tasks)], start + i // len(tasks), split) for i in range(count)]

    def check_task(self, task: str) -> None:
        """Raise `InputError` if there is no such task."""
        if task not in self.tasks:
            raise InputError(f"there is no task {task!r}; the {self.name} suite has {', '.join(self.tasks)}")

    def checked(self, identity: EpisodeId) -> EpisodeId:
        """Itself, unless there is no such episode."""
        self.check_task(identity.task)
        if identity.split not in SPLITS:
            raise InputError(f"there is no split {identity.split!r}; the {self.name} suite has {', '.join(SPLITS)}")
        if not isinstance(identity.seed, Integral) or identity.seed < 0:
            raise InputError(f"the seed is {identity.seed!r}; it must be a whole number of 0 or more")
        return identity._replace(seed=int(identity.seed))
