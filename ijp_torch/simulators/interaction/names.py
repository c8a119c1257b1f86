"""What the suite's sources and episodes are called. Nothing here needs SUMO."""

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


def is_interaction(source: str) -> bool:
    """Whether a source names the suite."""
    return source.partition(":")[0] == INTERACTION


def list_episodes(source: str, count: int, seed: int, split: str) -> list[EpisodeId]:
    """The first episodes of `interaction[:TASK]`, which take the tasks in turn. More only adds to the list."""
    tasks = tasks_of(source)
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r}; there are {', '.join(SPLITS)}")
    return [EpisodeId(tasks[i % len(tasks)], seed * _SEEDS_PER_RUN + i // len(tasks), split) for i in range(count)]


def tasks_of(source: str) -> tuple[str, ...]:
    """The tasks that `interaction[:TASK]` names."""
    task = source.partition(":")[2]
    if task and task not in TASKS:
        raise InputError(f"{source}: there is no task {task!r}; there are {', '.join(TASKS)}")
    return (task,) if task else TASKS
