"""What the suite's sources and episodes are called. Nothing here needs SUMO."""

from numbers import Integral
from typing import NamedTuple

from ijp_torch.core.errors import InputError

INTERACTION = "interaction"
VERSION = 1
"""Of the tasks and their traffic. Figures of different versions do not compare."""
TASKS = (
    "lane_drop_crawl",
    "lane_drop_fast",
    "exit",
    "side_road",
    "left_turn",
    "roundabout",
    "parked_car",
    "dead_end",
    "crossing",
)
DENSITIES = ("light", "medium", "dense")
DRIVERS = ("helpful", "firm", "late")
SPLITS = ("train", "val", "test")
_SEEDS_PER_RUN = 900_000
"""A multiple of the nine conditions, so that every run meets them in the same order."""


class EpisodeId(NamedTuple):
    """All that an episode is made from. Nine seeds in a row meet each density with each kind of drivers."""

    task: str
    seed: int
    split: str

    @property
    def density(self) -> str:
        """How short the gaps are."""
        return DENSITIES[(self.seed + TASKS.index(self.task)) % 3]

    @property
    def drivers(self) -> str:
        """How the others react to the ego."""
        return DRIVERS[(self.seed + self.seed // 3 + TASKS.index(self.task) // 3) % 3]

    @property
    def name(self) -> str:
        """As reports show it."""
        return f"{INTERACTION}:{self.task}:{self.seed}"

    def checked(self) -> "EpisodeId":
        """Itself, unless there is no such episode."""
        for part, value, known in (("task", self.task, TASKS), ("split", self.split, SPLITS)):
            if value not in known:
                raise InputError(f"there is no {part} {value!r}; the {INTERACTION} suite has {', '.join(known)}")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"the seed is {self.seed!r}; it must be a whole number of 0 or more")
        return self._replace(seed=int(self.seed))


def is_interaction(source: str) -> bool:
    """Whether a source names the suite."""
    return source.partition(":")[0] == INTERACTION


def list_episodes(source: str, count: int | None, seed: int, split: str) -> list[EpisodeId]:
    """The first episodes of `interaction[:TASK[:SEED]]`, which take the tasks in turn. More only adds to the list.

    Without a count: each task under each condition, or the one episode that is named.
    """
    _, task, first = [*source.split(":", 2), "", ""][:3]
    if first and not (task and first.isdecimal()):
        raise InputError(f"{source}: an episode is named {INTERACTION}:TASK:SEED, with a whole number as SEED")
    tasks, start = (task,) if task else TASKS, int(first) if first else seed * _SEEDS_PER_RUN
    if count is None:
        count = 1 if first else len(tasks) * len(DENSITIES) * len(DRIVERS)
    return [EpisodeId(tasks[i % len(tasks)], start + i // len(tasks), split).checked() for i in range(count)]
