"""The suite as the runner knows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count as count_from
from itertools import islice
from typing import ClassVar

from ijp_torch.core.errors import InputError
from ijp_torch.suites.episode import Frame
from ijp_torch.suites.interface import EpisodeId, Place, Suite
from ijp_torch.suites.negotiation import names
from ijp_torch.suites.negotiation.episode import Episode, frames_without_ego
from ijp_torch.suites.negotiation.scripts.drive import drive_by_script
from ijp_torch.suites.negotiation.setup import Setup
from ijp_torch.suites.negotiation.tasks import draw_setup

_AMONG_SUMO = "sumo"
"""In place of a task, this selects the episodes among SUMO's own drivers."""
_drawn = lru_cache(maxsize=32)(draw_setup)


@dataclass(frozen=True)
class Negotiation(Suite):
    """Nine tasks in traffic and three of hidden intent."""

    link: float = 0.7
    """The correlation between what a road user hides and what it shows."""

    name = names.NEGOTIATION
    version = names.VERSION
    tasks = names.TASKS
    episodes_per_task = names.ROUND
    groups: ClassVar[Mapping[str, Sequence[str]]] = {
        "drivers": ("early", "late", "refusing", "sumo", "acting", "harmless"),
        "range": ("usual", "outside"),
    }
    own_drivers = ("script", "told-script", "sumo")
    teacher = "told-script"
    sensing = "realistic"

    def __post_init__(self) -> None:
        if not 0 <= self.link <= 1:
            raise InputError(f"the link is {self.link!r}; it must be a number from 0 to 1")

    def setup(self, identity: EpisodeId) -> Setup:
        """An episode before it starts."""
        return _drawn(names.Draw(*identity, self.link))

    def start(self, identity: EpisodeId, driver: str | None = None) -> Episode:
        """SUMO can drive the ego only among its own drivers."""
        setup = self.setup(identity)
        if driver == "sumo" and not setup.sublane:
            raise InputError(f"planner sumo drives only among SUMO's own drivers; evaluate {self.name}:{_AMONG_SUMO}")
        return Episode(setup, sumo_drives=driver == "sumo")

    def drive(self, episode: Episode, driver: str) -> None:
        """By a script, or by SUMO."""
        if driver != "sumo":
            drive_by_script(episode, told=driver == "told-script")
        while episode.outcome is None:
            episode.let_sumo_drive()

    def place(self, identity: EpisodeId) -> Place:
        """The task's road, without the far edges that only hold traffic."""
        setup = self.setup(identity)
        road = setup.road
        return Place(road.lanes, setup.route, road.network.areas, road.network.crossings, road.ground)

    def labels(self, identity: EpisodeId) -> dict[str, str]:
        """Neither depends on how the ego drives."""
        is_outside = names.Draw(*identity, self.link).is_outside
        return {"drivers": self.setup(identity).drivers, "range": "outside" if is_outside else "usual"}

    def without_ego(self, identity: EpisodeId, duration: float) -> list[Frame]:
        """In a simulation of its own."""
        return frames_without_ego(self.setup(identity), duration)

    def episodes(self, selection: str, count: int | None, seed: int, split: str) -> list[EpisodeId]:
        """Also for the selection `sumo`: that third of the same list."""
        if selection != _AMONG_SUMO:
            return super().episodes(selection, count, seed, split)
        (first,) = super().episodes("", 1, seed, split)
        every = (EpisodeId(task, number, split) for number in count_from(first.seed) for task in self.tasks)
        among_sumo = (identity for identity in every if names.Draw(*identity, self.link).in_sumo)
        return list(islice(among_sumo, len(self.tasks) * names.ROUND // 3 if count is None else count))
