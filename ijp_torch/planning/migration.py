"""Reading the settings of earlier versions. Version 1 knew only the guided formulation."""

from collections.abc import Mapping
from typing import Any

CONFIG_VERSION = 3
LOSSES_OF_VERSION_1 = {"ego_conditioned": 0.5}
"""The weights whose defaults were different."""
DEFAULTS_OF_VERSION_2: dict[str, dict[str, Any]] = {
    "model": {"window_clip": None},
    "data": {"parked_egos": True, "rollouts": {"kept": 1, "favoured_share": 0.0}},
}
"""What versions 1 and 2 did, in keys that they did not have."""


def with_defaults_of_version_2(section: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of `model` or `data`. Later versions store all of those keys, and so stay as they are."""
    result = dict(settings)
    for name, default in DEFAULTS_OF_VERSION_2[section].items():
        if isinstance(default, dict) and isinstance(result.get(name), dict | None):
            result[name] = default | (result.get(name) or {})
        result.setdefault(name, default)
    return result


def migrated_planner(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a `PlannerConfig` of version 1, as today's."""
    return {"formulation": "guided", **settings}


def migrated_config(content: Any) -> Any:
    """A run's config as today's, if it says that it is earlier. Anything malformed is left to its reader."""
    if not isinstance(content, dict) or content.get("config_version") not in (1, 2):
        return content
    sections = {name: content.get(name) or {} for name in DEFAULTS_OF_VERSION_2}
    sections = {name: with_defaults_of_version_2(name, own) for name, own in sections.items() if isinstance(own, dict)}
    if content["config_version"] == 1:
        model = sections.get("model")
        planner, losses = (None if model is None else model.get(key) or {} for key in ("planner", "losses"))
        if not (isinstance(planner, dict) and isinstance(losses, dict)):
            return content
        sections["model"] |= {"planner": migrated_planner(planner), "losses": LOSSES_OF_VERSION_1 | losses}
    return content | sections | {"config_version": CONFIG_VERSION}
