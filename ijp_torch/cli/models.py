"""The predictor and planner that a command's options name."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import torch

from ijp_torch.configs import override, read_yaml
from ijp_torch.errors import InputError
from ijp_torch.training.checkpoint import Pair, load_checkpoint, untrained_pair


def load_pair(arguments: Namespace) -> Pair:
    """The checkpoint's pair or the untrained one, with the planner settings of `--planner-config` on top."""
    pair = untrained_pair()
    if arguments.checkpoint is not None:
        pair = load_checkpoint(arguments.checkpoint, allow_import=arguments.allow_import)
    if arguments.planner_config is not None:
        try:
            pair.planner.reconfigure(override(pair.planner.config, _planner_section(arguments.planner_config)))
        except (InputError, TypeError) as error:
            raise InputError(f"{arguments.planner_config}: {error}") from error
    return pair


def check_device(name: str) -> None:
    """Refuse a device that this machine does not have."""
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"--device {name}: {str(error).splitlines()[0]}") from error


def _planner_section(path: Path) -> dict[str, Any]:
    section = read_yaml(path)
    for key in ("model", "planner"):
        section = section.get(key) if isinstance(section, dict) else None
    if not isinstance(section, dict):
        raise InputError("it has no `model.planner` section")
    return section
