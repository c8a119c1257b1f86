"""The suite's tasks, and which of its episodes are of which sort."""

from typing import NamedTuple

from ijp_torch.suites.interaction.names import TASKS as TRAFFIC_TASKS

NEGOTIATION = "negotiation"
VERSION = 1
"""Of the tasks and their traffic. Figures of different versions do not compare."""
TASKS = (*TRAFFIC_TASKS, "turn_across", "cut_in", "kerb")
ROUND = 9
"""So many seeds in a row of each task hold the right share of every sort of episode."""
_IN_SUMO = (0, 2, 5, 7)
"""Four of every nine seeds of the nine tasks in traffic are a third of all episodes."""


class Draw(NamedTuple):
    """All that an episode is made from."""

    task: str
    seed: int
    split: str
    link: float

    @property
    def in_sumo(self) -> bool:
        """Whether the others are SUMO's own drivers."""
        return self.task in TRAFFIC_TASKS and (self.seed + TASKS.index(self.task)) % ROUND in _IN_SUMO

    @property
    def is_outside(self) -> bool:
        """Whether it lies outside the ranges of `train` and `val`, as a third of `test` does."""
        return self.split == "test" and (self.seed + self.seed // ROUND + TASKS.index(self.task)) % 3 == 0
