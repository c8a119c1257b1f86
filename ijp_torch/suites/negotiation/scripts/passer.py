"""With the right of way: as fast as leaves a way to keep clear of everything that the script expects."""

import numpy as np

from ijp_torch.suites.interaction.manners import outline
from ijp_torch.suites.interaction.tasks import EGO_SIZE
from ijp_torch.suites.negotiation.drivers import Roamer, poses
from ijp_torch.suites.negotiation.episode import Episode
from ijp_torch.suites.negotiation.scripts.beliefs import DT, TIMES, Guess, speeds_towards
from ijp_torch.suites.negotiation.setup import Course, Setup
from ijp_torch.suites.negotiation.traffic import OwnTraffic

_SPEEDS = np.linspace(11.0, 0.0, 23)
_CLEARANCE, _LENGTHWISE_CLEARANCE = 0.2, 1.5
_LAG, _NEXT_PLAN, _BRAKING = 0.45, 0.3, 4.5


class Passer:
    """If it is not told who acts, it still knows when and how each one would."""

    def __init__(self, setup: Setup, guess: Guess | None) -> None:
        self._path, self._guess = setup.road.centre_line(setup.route), guess

    def plan(self, episode: Episode) -> np.ndarray:
        """Rows of (x, y, speed, heading)."""
        state = episode.vehicle.state
        here = self._path.project_point(state[:2])[0]
        assert isinstance(episode.traffic, OwnTraffic)
        taken = [
            self._taken(roamer, course, episode.time)
            for roamer in episode.traffic.roamers
            for course in self._expected(roamer, episode.time)
        ]
        wanted = next((speed for speed in _SPEEDS if self._is_safe(here, state[2], speed, taken)), 0.0)
        speeds = speeds_towards(state[2], wanted)
        stations = here + DT * speeds.cumsum()
        return np.column_stack([self._path.at(stations), speeds, self._path.heading(stations)])

    def _expected(self, roamer: Roamer, time: float) -> list[Course]:
        loner = roamer.loner
        if self._guess is None or loner.acting is None:
            return [loner.course]
        places = [course.path.at(roamer.station) for course in (loner.harmless, loner.acting)]
        speeds = [float(course.speed(time)) for course in (loner.harmless, loner.acting)]
        if np.hypot(*(places[0] - places[1])) > 0.2 or abs(speeds[0] - speeds[1]) > 0.3:
            return [loner.course]  # it has shown its intent
        return [loner.acting if self._guess.expects_intent else loner.harmless]

    def _taken(self, roamer: Roamer, course: Course, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The first and last station of the ego's path that someone takes, at `TIMES`."""
        speeds, body = course.speed(time + TIMES), roamer.loner.body
        states = poses(course.path, roamer.station + DT * speeds.cumsum(), speeds, body.length)
        stations, offsets = self._path.project(outline(states, body[1:]))
        inside = np.abs(offsets) < EGO_SIZE[1] / 2 + _CLEARANCE
        return np.where(inside, stations, np.inf).min(1), np.where(inside, stations, -np.inf).max(1)

    def _is_safe(self, here: float, speed: float, wanted: float, taken: list[tuple[np.ndarray, np.ndarray]]) -> bool:
        """Whether the ego keeps clear at a speed; or can still do so by braking from the next plan on."""
        steady = np.interp(TIMES - _LAG, TIMES, speeds_towards(speed, wanted), left=speed)
        turn = _LAG + _NEXT_PLAN
        braking = np.minimum(steady, np.maximum(np.interp(turn, TIMES, steady) - _BRAKING * (TIMES - turn), 0.0))
        reach = EGO_SIZE[0] / 2 + _LENGTHWISE_CLEARANCE
        return any(
            not any(((stations + reach > first) & (stations - reach < last)).any() for first, last in taken)
            for stations in (here + DT * steady.cumsum(), here + DT * braking.cumsum())
        )
