"""What the suite's tasks and conditions are called. Nothing here needs SUMO."""

from typing import NamedTuple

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
