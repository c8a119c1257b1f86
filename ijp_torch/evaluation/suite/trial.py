"""An episode of a suite as something to drive and judge."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.core.digests import seed_of
from ijp_torch.evaluation.closed_loop.sensing import PERFECT, Sensing
from ijp_torch.evaluation.closed_loop.sensor import Sensor
from ijp_torch.evaluation.closed_loop.trial import SIMULATOR_FAILURE, Result
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.suite.figures import figures_of, judge
from ijp_torch.suites.episode import EGO, Episode
from ijp_torch.suites.interface import EpisodeId, Place, Suite
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind
from ijp_torch.world.windows import SceneConfig


class SuiteTrial(NamedTuple):
    """It is judged by how it ends, and by what the ego cost others."""

    suite: Suite
    episode: EpisodeId
    sensing: Sensing = PERFECT
    made_from: Any = None
    """As `Suite.made_from` gives it."""

    @property
    def identity(self) -> tuple:
        """What its stored results are found by."""
        return self.suite.name, self.suite.version, self.suite.options, self.episode, self.sensing, self.made_from

    @property
    def seed(self) -> int:
        """The episode's own."""
        return self.episode.seed % 2**63

    @property
    def own_drivers(self) -> tuple[str, ...]:
        """The suite's."""
        return self.suite.own_drivers

    def sensor(self) -> Sensor:
        """Seeded by the episode alone."""
        return Sensor(self.sensing, seed_of("sensing", self.suite.name, self.episode), EGO)

    def start(self, scene_config: SceneConfig, driver: str | None = None) -> Episode:
        """Every planner gets the same past."""
        return self.suite.start(self.episode, driver)

    def drive(self, episode: Episode, driver: str) -> None:
        """To the end, as one of the suite's own drivers."""
        self.suite.drive(episode, driver)

    def judge(self, episode: Episode) -> Result:
        """Of an episode that has ended."""
        record, rollout = judge(self.suite, self.episode, episode)
        return self._about() | record, rollout

    def judge_failure(self, cause: str) -> Result:
        """An episode whose simulator died is no success, and has no other figure and nobody in its rollout."""
        figures = dict.fromkeys(figures_of(self.suite)) | {"success": 0.0, "time_or_failure": self.suite.failure_time}
        record = {"outcome": SIMULATOR_FAILURE, "detail": cause, "events": [], **figures, "tracks": [EGO]}
        sizes, kinds = np.array([DEFAULT_SIZE[Kind.VEHICLE]]), np.array([Kind.VEHICLE])
        rollout = Rollout(np.zeros(1), np.zeros((1, 1, 4)), np.zeros((1, 1), bool), sizes, kinds, 0)
        return self._about() | record, rollout

    def place(self) -> Place:
        """Its map and route."""
        return self.suite.place(self.episode)

    def _about(self) -> dict[str, Any]:
        suite, episode = self.suite, self.episode
        labels = {"task": episode.task, **suite.labels(episode)}
        return {"scenario": suite.name_of(episode), "suite_version": suite.version, **labels}


def trials_of(suite: Suite, episodes: Sequence[EpisodeId], sensing: Sensing) -> list[SuiteTrial]:
    """One for each."""
    made_from = {task: suite.made_from(task) for task in {episode.task for episode in episodes}}
    return [SuiteTrial(suite, episode, sensing, made_from[episode.task]) for episode in episodes]
