"""Telling wandb which checkpoint a run starts from."""

from collections.abc import Mapping
from typing import Any

from ijp_torch.planning.checkpoint import BUNDLED
from ijp_torch.runtime.artifacts import artifact_of
from ijp_torch.runtime.text import writable
from ijp_torch.runtime.tracking import use_artifact


def note_start(run: Any, origin: Mapping[str, Any] | None) -> None:
    """Put the `origin_of` a run's `init_from` into its config, and use that checkpoint's artifact."""
    if origin is None:
        return
    run.config.update({"started_from": writable(dict(origin))}, allow_val_change=True)
    artifact = artifact_of(origin["artifact"], origin["training_run"], origin["sha256"])
    if artifact and origin["path"] not in BUNDLED:
        use_artifact(run, artifact)
