"""Checkpoints as wandb artifacts: `wandb://ENTITY/PROJECT/model-RUN:v3`.

wandb is asked from a process of its own, so that it neither prompts nor touches the caller's run, and so that loading
a checkpoint does not import it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from ijp_torch.core.errors import InputError

SCHEMES = ("wandb://", "wandb-artifact://")
"""Ours, and the one that wandb itself prints."""
FILE = "model.ckpt"
"""The name of the checkpoint within an artifact that training logs."""
_OF_THE_CALLERS_RUN = (
    *("WANDB_SERVICE", "WANDB_RUN_ID", "WANDB_RESUME", "WANDB_RESUME_FROM", "WANDB_FORK_FROM"),
    *("WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH", "WANDB_LAUNCH"),
)


class Fetched(NamedTuple):
    """An artifact's checkpoint."""

    name: str
    """With its entity, its project and its version, in place of an alias that may move."""
    path: str
    """Of its copy on this machine."""


_latest: dict[str, Fetched] = {}
"""By the name that was asked for and by the full one, what this process has fetched."""


def is_artifact(place: object) -> bool:
    """Whether a checkpoint's name is that of an artifact."""
    return isinstance(place, str) and place.startswith(SCHEMES)


def alias_of(sha256: str) -> str:
    """The alias by which a checkpoint's file finds its version among those of its run."""
    return f"sha256-{sha256[:16]}"


def artifact_of(fetched: str | None, training_run: str | None, sha256: str | None) -> str | None:
    """What to give `use_artifact` for a checkpoint: the artifact that it came from, or that its training logged."""
    if fetched:
        return fetched.partition("://")[2]
    return f"model-{training_run}:{alias_of(sha256)}" if training_run and sha256 else None


def last_fetched(name: str) -> Fetched:
    """What an artifact's name last stood for."""
    return _latest.get(name) or fetch(name)


def fetch(name: str) -> Fetched:
    """Download an artifact into wandb's cache. An error gives the cause, and leaves it to the caller to name it."""
    known = _latest.get(name)
    if known is not None and known.name == name and Path(known.path).is_file():  # a version never changes
        return known
    if os.environ.get("WANDB_MODE") in ("offline", "disabled"):
        raise InputError(f"an artifact comes from wandb's server, and WANDB_MODE is {os.environ['WANDB_MODE']}")
    command = [sys.executable, "-m", "ijp_torch.runtime.download_artifact", name.partition("://")[2]]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, env=environment_apart(), capture_output=True, check=False)
    if done.returncode:
        raise InputError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "wandb failed")
    fetched = Fetched(*json.loads(done.stdout.splitlines()[-1]))
    _latest[name] = _latest[fetched.name] = fetched
    return fetched


def environment_apart() -> dict[str, str]:
    """For a process that is to use wandb without the caller's run."""
    environment = {name: value for name, value in os.environ.items() if name not in _OF_THE_CALLERS_RUN}
    return environment | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
