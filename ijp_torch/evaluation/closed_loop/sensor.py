"""True observations as a faulty tracker reports them."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.core.digests import seed_of
from ijp_torch.evaluation.closed_loop.sensing import Sensing
from ijp_torch.suites.episode import STEP, Episode
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import Kind

_BY_AGENT = ("agents", "sizes", "kinds", "elevations")
"""The parts of an observation that a tracker gives."""
_RENAMED = "~"
"""A track's later ids are its true one, this, and a number."""


class _Fault(NamedTuple):
    """Of one track at one frame."""

    error: np.ndarray
    """Of x, y, speed and heading, in standard deviations."""
    is_lost: bool
    id_changes: int


class _Faults:
    """Of one track. They run from the first frame, seen or not, so that every planner meets the same ones."""

    def __init__(self, sensing: Sensing, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._kept = math.exp(-STEP / sensing.correlation_time) if sensing.correlation_time else 0.0
        self._loss_chance = -math.expm1(-STEP * sensing.loss_rate)
        self._finding_chance = STEP / sensing.loss_time
        self._change_chance = -math.expm1(-STEP * sensing.id_change_rate)
        self._drawn = [_Fault(self._random.standard_normal(4), False, 0)]

    def at(self, frame: int) -> _Fault:
        """Errors are a stationary Gauss-Markov process, and losses a chain of two states."""
        while len(self._drawn) <= frame:
            last, (for_loss, for_id) = self._drawn[-1], self._random.random(2).tolist()
            error = self._kept * last.error + math.sqrt(1 - self._kept**2) * self._random.standard_normal(4)
            is_lost = for_loss >= self._finding_chance if last.is_lost else for_loss < self._loss_chance
            self._drawn.append(_Fault(error, is_lost, last.id_changes + (for_id < self._change_chance)))
        return self._drawn[frame]


class Sensor:
    """What it reports depends only on the seed, the frame and the truth, and not on how often it is asked."""

    def __init__(self, sensing: Sensing, seed: int, ego: str) -> None:
        self._sensing, self._seed, self._ego = sensing, seed, ego
        self._deviations = np.array([sensing.position, sensing.position, sensing.speed, sensing.heading])
        self._faults: dict[str, _Faults] = {}

    @property
    def latency(self) -> float:
        """How late the others are reported [s]."""
        return self._sensing.latency

    def observation(self, episode: Episode, frame: int = -1) -> dict[str, Any]:
        """`episode.observation`, with the faults."""
        true = episode.observation(frame)
        if self._sensing.is_perfect:
            return true
        lag, ego = round(self._sensing.latency / STEP), self._ego
        parts = [part for part in _BY_AGENT if true.get(part) is not None]
        seen = true | {part: {ego: true[part][ego]} if ego in true[part] else {} for part in parts}
        measured_at = frame % len(episode.frames) - lag
        if measured_at < 0:
            return seen
        measured = episode.observation(measured_at) if lag else true
        for name, state in measured["agents"].items():
            if name == ego or (fault := self._faults_of(name).at(measured_at)).is_lost:
                continue
            alias = f"{name}{_RENAMED}{fault.id_changes}" if fault.id_changes else name
            for part in parts:
                if name in measured.get(part, ()):
                    seen[part][alias] = measured[part][name]
            x, y, speed, heading = (state + self._deviations * fault.error).tolist()
            stands = episode.bodies[name].kind == Kind.STATIC
            seen["agents"][alias] = x, y, 0.0 if stands else speed, float(wrap(heading))
        return seen

    def _faults_of(self, name: str) -> _Faults:
        if name not in self._faults:
            self._faults[name] = _Faults(self._sensing, seed_of(self._seed, name))
        return self._faults[name]


def true_id(reported: str, known: Collection[str]) -> str:
    """Of a track that a sensor may have renamed."""
    return reported if reported in known else reported.rpartition(_RENAMED)[0]
