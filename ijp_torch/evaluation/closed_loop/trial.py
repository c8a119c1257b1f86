"""What the runner is given to drive."""

from typing import Any, Protocol

from ijp_torch.evaluation.closed_loop.sensor import Sensor
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.suites.episode import Episode
from ijp_torch.suites.interface import Place
from ijp_torch.world.windows import SceneConfig

SIMULATOR_FAILURE = "simulator_failure"
"""The outcome of an episode whose simulator died."""

Result = tuple[dict[str, Any], Rollout]
"""An episode's figures, with the ids of the rollout's tracks under `tracks`, and what happened."""


class Trial(Protocol):
    """An episode that is not started yet, and how it is judged. It can be sent to another process."""

    @property
    def identity(self) -> tuple:
        """What its stored results are found by."""

    @property
    def seed(self) -> int:
        """Of a planner that draws random numbers."""

    @property
    def own_drivers(self) -> tuple[str, ...]:
        """Those who drive it without a planner."""

    def sensor(self) -> Sensor:
        """Through which a planner sees it. Its faults are the same for every planner."""

    def start(self, scene_config: SceneConfig, driver: str | None = None) -> Episode:
        """For a planner with such scenes, or for one of `own_drivers`."""

    def drive(self, episode: Any, driver: str) -> None:
        """To the end, as one of `own_drivers`."""

    def judge(self, episode: Any) -> Result:
        """Of an episode that has ended."""

    def judge_failure(self, cause: str) -> Result:
        """Of one whose simulator died."""

    def place(self) -> Place:
        """Its map and route."""
