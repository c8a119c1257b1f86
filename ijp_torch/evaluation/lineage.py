"""What was evaluated, so that a figure can be traced to its weights, its settings and its training run."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike, fspath
from typing import Any

from ijp_torch.core.digests import digest
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.planning.checkpoint import load_checkpoint
from ijp_torch.planning.origin import origin_of
from ijp_torch.planning.pair import Pair
from ijp_torch.runtime.attributes import plain, state_of
from ijp_torch.runtime.text import writable
from ijp_torch.suites.registry import own_drivers

_NO_FILE = dict.fromkeys(("checkpoint", "path", "sha256", "step", "training_run", "artifact"))


def is_pairless(name: str) -> bool:
    """Whether a name of `--planner` is that of a driver which uses nothing of a checkpoint."""
    kind = name.partition("@")[0]
    return kind == LOG or kind in own_drivers()


def load_with_origin(checkpoint: str | PathLike[str], allow_import: bool) -> tuple[Pair, dict[str, Any]]:
    """A checkpoint's pair, and where it comes from."""
    name = fspath(checkpoint)
    pair = load_checkpoint(name, allow_import=allow_import)
    return pair, origin_of(name)


def lineage(entries: Sequence[Entry]) -> dict[str, Any]:
    """The keys `version` and `evaluated` of `metrics.json`."""
    return {"version": version("ijp-torch"), "evaluated": writable({own.name: _described(own) for own in entries})}


def _described(entry: Entry) -> dict[str, Any]:
    about = {"planner": entry.name, **_NO_FILE, **(entry.origin or {})}
    if is_pairless(entry.kind):
        return about | _NO_FILE | {"predictor": None, "settings": None, "fingerprint": digest(entry.kind)}
    predictor, planner, scene_config = entry.pair
    settings = _as_json(plain({"planner": asdict(planner.config), "scene": asdict(scene_config)}))
    terms = [*planner.costs.values(), *planner.constraints.values()]
    weights = [value.cpu().double().numpy() for value in planner.state_dict().values()]
    kind = f"{type(predictor).__module__}.{type(predictor).__qualname__}"
    fingerprint = digest(entry.kind, kind, settings, weights, [*map(state_of, [predictor, *terms])])
    is_opaque = "function" in about  # nothing tells what a function does
    return about | {"predictor": kind, "settings": settings, "fingerprint": None if is_opaque else fingerprint}


def _as_json(value: Any) -> Any:
    """As it is after being written and read. JSON has neither tuples nor infinity."""
    if isinstance(value, dict):
        return {key: _as_json(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(own) for own in value]
    return str(value) if isinstance(value, float) and not abs(value) < float("inf") else value
