"""The predictor and planners that a command's options name."""

from argparse import Namespace

import torch

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.checkpoint import load_checkpoint
from ijp_torch.planning.pair import untrained_pair


def load_entries(arguments: Namespace, most: int | None = None) -> list[Entry]:
    """Each `--planner`, with the checkpoint's pair or the untrained one."""
    names = list(dict.fromkeys(arguments.planner or ["ijp"]))
    if most is not None and len(names) > most:
        raise InputError(f"--planner is given {len(names)} times, and this command takes one")
    pair = untrained_pair()
    if arguments.checkpoint is not None:
        pair = load_checkpoint(arguments.checkpoint, allow_import=arguments.allow_import)
    return [Entry.parse(name, pair) for name in names]


def check_device(name: str) -> None:
    """Refuse a device that this machine does not have."""
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"--device {name}: {str(error).splitlines()[0]}") from error
