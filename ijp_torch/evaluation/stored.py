"""Reading back the `metrics.json` of an evaluation."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation import METRICS_VERSION

OPEN_LOOP, CLOSED_LOOP, SUITE = "open loop", "closed loop", "suite"


def read_metrics(place: Path) -> dict[str, Any]:
    """Of an evaluation's folder, or of the file itself."""
    path = place / "metrics.json" if place.is_dir() else place
    try:
        metrics = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name a folder that `ijp evaluate --out` wrote") from error
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON: {error}") from error
    if not isinstance(metrics, dict) or not metrics.keys() & {"episodes", "by_scenario"}:
        raise InputError(f"{path}: these are not the results of `ijp evaluate`")
    if (version := metrics.get("format_version")) != METRICS_VERSION:
        raise InputError(
            f"{path}: its format version is {version}, and this release reads {METRICS_VERSION}; upgrade ijp-torch"
        )
    return metrics


def kind_of(metrics: Mapping[str, Any]) -> str:
    """`OPEN_LOOP`, `CLOSED_LOOP` or `SUITE`."""
    return OPEN_LOOP if "by_scenario" in metrics else SUITE if "suite_version" in metrics else CLOSED_LOOP


def suite_of(metrics: Mapping[str, Any]) -> str:
    """The name of the suite that was evaluated. Files that give none are from when there was only one."""
    return str(metrics.get("suite", "interaction"))
