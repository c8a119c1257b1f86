"""A callback that looks into a training run from inside its processes."""

import os
import signal
from pathlib import Path

import torch
from lightning.pytorch import Callback

from ijp_torch.runtime.configs import override


class Witness(Callback):
    """Writes what each rank saw into `folder`, and can make one rank's solves fail or its process die."""

    def __init__(self, folder: str, failing_rank: int = -1, die_saving_step: int = -1):
        self.folder, self.failing_rank, self.die_saving_step = Path(folder), failing_rank, die_saving_step
        self.seen = {"gradients": [], "skipped": [], "writes": 0}

    def on_fit_start(self, trainer, module):
        if trainer.global_rank == self.failing_rank:
            module.planner.reconfigure(override(module.planner.config, {"solver": {"max_iterations": 1}}))
        write = Path.write_bytes

        def spied(path, content):
            self.seen["writes"] += 1
            if trainer.global_step == self.die_saving_step:
                write(path, content[: len(content) // 2])
                os.kill(os.getpid(), signal.SIGKILL)
            return write(path, content)

        Path.write_bytes = spied

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.seen["gradients"].append(torch.cat([own.grad.flatten() for own in module.parameters()]))

    def on_train_batch_end(self, trainer, *_):
        self.seen["skipped"].append(float(trainer.callback_metrics["solver/skipped_share"]))

    def on_validation_end(self, trainer, module):
        self.seen["val"] = {
            name: float(own) for name, own in trainer.callback_metrics.items() if name.startswith("val/")
        }

    def on_fit_end(self, trainer, module):
        torch.save(self.seen, self.folder / f"rank-{trainer.global_rank}.pt")
