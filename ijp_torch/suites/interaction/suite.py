"""The suite as the runner knows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ijp_torch.suites.episode import Frame
from ijp_torch.suites.interaction import names
from ijp_torch.suites.interaction.episode import Episode, frames_without_ego
from ijp_torch.suites.interaction.scripts import drive_by_script
from ijp_torch.suites.interaction.tasks import Setup, draw_setup
from ijp_torch.suites.interface import EpisodeId, Place, Suite


@dataclass(frozen=True)
class Interaction(Suite):
    """Nine tasks, each with three densities and three kinds of drivers."""

    name = names.INTERACTION
    version = names.VERSION
    tasks = names.TASKS
    episodes_per_task = len(names.DENSITIES) * len(names.DRIVERS)
    groups: ClassVar[Mapping[str, Sequence[str]]] = {"drivers": names.DRIVERS, "density": names.DENSITIES}
    own_drivers = ("sumo", "script")
    teacher = "script"

    def start(self, identity: EpisodeId, driver: str | None = None) -> Episode:
        """Only for `sumo` is the ego a vehicle of SUMO's."""
        return Episode(_setup(identity), sumo_drives=driver == "sumo")

    def drive(self, episode: Episode, driver: str) -> None:
        """By the task's script, or by SUMO."""
        if driver == "script":
            drive_by_script(episode)
        while episode.outcome is None:
            episode.let_sumo_drive()

    def place(self, identity: EpisodeId) -> Place:
        """The task's road, without the far edges that only hold traffic."""
        setup = _setup(identity)
        road = setup.road
        return Place(road.lanes, setup.route, road.network.areas, road.network.crossings, road.ground)

    def labels(self, identity: EpisodeId) -> dict[str, str]:
        """Both follow from the seed."""
        own = names.EpisodeId(*identity)
        return {"density": own.density, "drivers": own.drivers}

    def without_ego(self, identity: EpisodeId, duration: float) -> list[Frame]:
        """In a SUMO of its own."""
        return frames_without_ego(_setup(identity), duration)


def _setup(identity: EpisodeId) -> Setup:
    return draw_setup(names.EpisodeId(*identity))
