"""An excerpt of a recorded or generated scenario as something to drive and score."""

from typing import NamedTuple

from ijp_torch.core.digests import seed_of
from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop.excerpts import GeneratedExcerpt, RecordedExcerpt
from ijp_torch.evaluation.closed_loop.sensing import PERFECT, Sensing
from ijp_torch.evaluation.closed_loop.sensor import Sensor
from ijp_torch.evaluation.closed_loop.simulation import ScenarioEpisode
from ijp_torch.evaluation.closed_loop.trial import Result
from ijp_torch.evaluation.planners import LOG
from ijp_torch.evaluation.score.events import scored_events
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.suites.interface import Place
from ijp_torch.world.route import route_of
from ijp_torch.world.windows import SceneConfig


class ScenarioTrial(NamedTuple):
    """It is judged by nuPlan's score."""

    excerpt: RecordedExcerpt | GeneratedExcerpt
    traffic: str
    seed: int
    sensing: Sensing = PERFECT

    @property
    def identity(self) -> tuple:
        """What its stored results are found by."""
        return self.excerpt.identity, self.traffic, self.seed, self.sensing

    @property
    def own_drivers(self) -> tuple[str, ...]:
        """The recorded one."""
        return (LOG,)

    def sensor(self) -> Sensor:
        """Seeded by the excerpt and the run."""
        return Sensor(self.sensing, seed_of(self.excerpt.identity, self.seed), self.excerpt.ego)

    def start(self, scene_config: SceneConfig, driver: str | None = None) -> ScenarioEpisode:
        """With as much of the recorded past as a scene holds."""
        return ScenarioEpisode(self.excerpt.build(), self.traffic, scene_config)

    def drive(self, episode: ScenarioEpisode, driver: str) -> None:
        """As it was recorded."""
        episode.follow_recording()

    def judge(self, episode: ScenarioEpisode) -> Result:
        """The simulated vehicle starts at zero acceleration, and the recorded one at its own."""
        excerpt, rollout = episode.excerpt, episode.rollout
        scenario, initial_acceleration = excerpt.scenario, 0.0 if episode.is_simulated else None
        terms = score_rollout(rollout, scenario, initial_acceleration)
        record = {
            "scenario": scenario.name,
            "ego": excerpt.ego,
            "kind": excerpt.kind,
            **terms,
            "events": scored_events(rollout, scenario, terms, initial_acceleration),
            "steps": excerpt.steps,
            **({} if episode.is_simulated else {"planning_ms": 0.0}),
            "tracks": list(scenario.tracks),
        }
        return record, rollout

    def judge_failure(self, cause: str) -> Result:
        """It has no simulator of its own, so one that died is the planner's."""
        raise InputError(cause)

    def place(self) -> Place:
        """The scenario's map, and the lanes that the ego was recorded on."""
        excerpt = self.excerpt.build()
        scenario = excerpt.scenario
        return Place(scenario.lanes, sorted(route_of(scenario, excerpt.ego)), scenario.areas, scenario.crossings)
