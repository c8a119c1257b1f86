"""`ijp fit`."""

from argparse import Namespace

from ijp_torch.training.fit import fit, prepare_run


def run(arguments: Namespace) -> None:
    """Train, and say where the checkpoint is."""
    prepared = prepare_run(arguments.words)
    checkpoint = fit(prepared)
    if checkpoint is not None and prepared.trainer.is_global_zero:
        print(f"Checkpoint: {checkpoint}")
