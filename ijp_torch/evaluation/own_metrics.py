"""A user's own figures of an episode. They are taken from its stored rollout, so adding one drives nothing again."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from pkgutil import resolve_name
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.score.rollout import Rollout

Metric = Callable[[Rollout], float | None]
Metrics = Mapping[str, Metric]
_RESERVED = (
    *("planner", "episode", "episodes", "scenario", "ego", "kind", "task", "suite_version", "tracks"),
    *("outcome", "outcomes", "detail", "events", "steps", "planning_ms", "first_failure"),
    *("fallback_steps", "fallback_rate", "simulator_failures", "score_by_kind"),
)


def named_metrics(given: Sequence[Metric | str] | Metrics | None) -> dict[str, Metric]:
    """By their names. A list holds functions, or names of the form `MODULE.FUNCTION`."""
    if isinstance(given, Mapping):
        named = {str(name): _function(own) for name, own in given.items()}
    else:
        listed = [*map(_function, [given] if isinstance(given, str) or callable(given) else given or ())]
        named = {getattr(own, "__name__", type(own).__name__): own for own in listed}
        if len(named) < len(listed):
            raise InputError("two metrics have the same name; name them by the keys of a dict")
    return named


def refuse_taken_names(metrics: Metrics, taken: Collection[str]) -> None:
    """A metric must not replace anything else in `metrics.json`."""
    for name in metrics:
        if name in taken or name in _RESERVED or name.startswith("by_"):
            raise InputError(f"the results already use the name {name!r}; give the metric another")


def measure(metrics: Metrics, rollout: Rollout, scenario: str) -> dict[str, float | None]:
    """None where a metric returns None or NaN, and for an episode that was not driven."""
    if not rollout.present.any():
        return dict.fromkeys(metrics)
    return {name: _number(metric(rollout), name, scenario) for name, metric in metrics.items()}


def _function(given: Any) -> Metric:
    try:
        function = resolve_name(given) if isinstance(given, str) else given
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--metric: {given} cannot be imported: {error}") from error
    if not callable(function):
        raise InputError(f"--metric: {given!r} is no function of a rollout")
    return function


def _number(value: Any, name: str, scenario: str) -> float | None:
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError):
        number = math.inf
    if math.isinf(number):
        raise InputError(f"the metric {name} gives {value!r} for {scenario}; it must give one finite number, or None")
    return None if math.isnan(number) else number
