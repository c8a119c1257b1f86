"""How well a planner perceives the others."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.suites.episode import STEP

_LONGEST_LATENCY = 1.0
"""An episode has about this much of a past [s]."""
_LARGEST = 10.0
"""Of any other setting."""


@dataclass(frozen=True)
class Sensing:
    """The faults of a tracker. The ego's own state, sizes, kinds and lights are exact."""

    position: float = 0.0
    """The standard deviation of x, and of y [m]."""
    speed: float = 0.0
    """Likewise [m/s]."""
    heading: float = 0.0
    """Likewise [rad]."""
    correlation_time: float = 0.5
    """Each error's autocorrelation falls to 1/e over this long [s]."""
    loss_rate: float = 0.0
    """How often a track that is seen gets lost [1/s]."""
    loss_time: float = 0.4
    """For how long, on average [s]."""
    id_change_rate: float = 0.0
    """How often a track gets a new id [1/s]."""
    latency: float = 0.0
    """The others are reported where they were this long ago [s]."""

    def __post_init__(self) -> None:
        for own in fields(self):
            value, largest = getattr(self, own.name), _LONGEST_LATENCY if own.name == "latency" else _LARGEST
            if not 0 <= value <= largest:
                raise InputError(f"--sensing: {own.name} is {value:g}; it must be from 0 to {largest:g}")
        if not math.isclose(self.latency / STEP, round(self.latency / STEP), abs_tol=1e-6):
            raise InputError(f"--sensing: latency is {self.latency:g}; it must be a multiple of {STEP} s")
        if self.loss_time < STEP:
            raise InputError(f"--sensing: loss_time is {self.loss_time:g}; it must be at least one step of {STEP} s")

    @property
    def is_perfect(self) -> bool:
        """Whether it has no fault at all."""
        return not any((self.position, self.speed, self.heading, self.loss_rate, self.id_change_rate, self.latency))

    @property
    def name(self) -> str:
        """As `--sensing` would give it."""
        level = "perfect" if self.is_perfect else next((name for name, own in LEVELS.items() if own == self), None)
        changed = (own.name for own in fields(self) if getattr(self, own.name) != own.default)
        return level or ",".join(["perfect", *(f"{name}={getattr(self, name):g}" for name in changed)])

    def as_recorded(self) -> dict[str, Any]:
        """Its keys in `metrics.json`."""
        return {"sensing": asdict(self), "sensing_level": self.name}


PERFECT = Sensing()
LEVELS = {
    "perfect": PERFECT,
    "realistic": Sensing(position=0.08, speed=0.15, heading=0.01, loss_rate=0.03, id_change_rate=0.01, latency=0.1),
}


def read_sensing(given: str | Mapping[str, Any] | None, default: str = "perfect") -> Sensing:
    """Of `[LEVEL,]NAME=VALUE,...`, or of a mapping. Without a level, the values change the default one."""
    if not isinstance(given, str | Mapping | None):
        raise InputError(f"sensing is {given!r}; it must be the name of a level, or a mapping of settings")
    level, changes = default, dict(given) if isinstance(given, Mapping) else {}
    if isinstance(given, str):
        parts = [part.strip() for part in given.split(",")]
        level = default if "=" in parts[0] else parts.pop(0)
        changes = {name: value for name, _, value in (part.partition("=") for part in parts)}
    if level not in LEVELS:
        raise InputError(f"--sensing: there is no level {level!r}; there are {', '.join(LEVELS)}")
    return replace(LEVELS[level], **{name: _setting(name, value) for name, value in changes.items()})


def _setting(name: str, value: Any) -> float:
    known = [own.name for own in fields(Sensing)]
    if name not in known:
        raise InputError(f"--sensing: there is no setting {name!r}; there are {', '.join(known)}")
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"--sensing: {name} is {value!r}; it must be a number") from None
