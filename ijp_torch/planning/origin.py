"""Where a checkpoint comes from."""

from hashlib import sha256
from typing import Any

from ijp_torch.planning.checkpoint import BUNDLED, read_checkpoint
from ijp_torch.runtime.artifacts import is_artifact, last_fetched
from ijp_torch.runtime.places import full_name, read_bytes


def origin_of(name: str) -> dict[str, Any]:
    """Of one that has just been read: its names, its hash, and the step and wandb run of its training."""
    artifact, place = last_fetched(name) if is_artifact(name) else (None, name)
    content = read_checkpoint(place)
    step, run = content.get("global_step"), content.get("wandb_run")
    return {
        "checkpoint": name,
        "path": artifact or (place if place in BUNDLED else full_name(place)),
        "sha256": sha256(read_bytes(BUNDLED.get(place, place))).hexdigest(),
        "step": step if isinstance(step, int) else None,
        "training_run": run if isinstance(run, str) else None,
        "artifact": artifact,
    }
