"""The predictor and planners that a command's options name."""

from argparse import Namespace

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.planners import Entry


def load_entries(arguments: Namespace, most: int) -> list[Entry]:
    """Each `--planner`, with the checkpoint's pair or the untrained one."""
    entries = make_entries(arguments.planner or ["ijp"], arguments.checkpoint, allow_import=arguments.allow_import)
    if len(entries) > most:
        option = "--checkpoint" if len(set(arguments.checkpoint or ())) > 1 else "--planner"
        raise InputError(f"{option} is given several times, and this command takes one; `ijp evaluate` compares them")
    return entries
