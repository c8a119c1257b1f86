"""Reading the planner's settings of version 1, which knew only the guided formulation."""

from collections.abc import Mapping
from typing import Any

CONFIG_VERSION = 2


def migrated_planner(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a `PlannerConfig` of version 1, as today's."""
    return {"formulation": "guided", **settings}


def migrated_config(content: Any) -> Any:
    """A run's config as today's, if it says that it is of version 1. Anything malformed is left to its reader."""
    if not isinstance(content, dict) or content.get("config_version") != 1:
        return content
    model = content.get("model") or {}
    planner = (model.get("planner") or {}) if isinstance(model, dict) else None
    if not isinstance(planner, dict):
        return content
    return content | {"config_version": CONFIG_VERSION, "model": model | {"planner": migrated_planner(planner)}}
