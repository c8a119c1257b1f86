"""Reading the planner's settings of version 1, which knew only the guided formulation."""

from collections.abc import Mapping
from typing import Any

CONFIG_VERSION = 2
LOSSES_OF_VERSION_1 = {"ego_conditioned": 0.5}
"""The weights whose defaults were different."""


def migrated_planner(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a `PlannerConfig` of version 1, as today's."""
    return {"formulation": "guided", **settings}


def migrated_config(content: Any) -> Any:
    """A run's config as today's, if it says that it is of version 1. Anything malformed is left to its reader."""
    if not isinstance(content, dict) or content.get("config_version") != 1:
        return content
    model = content.get("model") or {}
    planner, losses = ((model.get(key) or {}) if isinstance(model, dict) else None for key in ("planner", "losses"))
    if not (isinstance(planner, dict) and isinstance(losses, dict)):
        return content
    migrated = {"planner": migrated_planner(planner), "losses": LOSSES_OF_VERSION_1 | losses}
    return content | {"config_version": CONFIG_VERSION, "model": model | migrated}
