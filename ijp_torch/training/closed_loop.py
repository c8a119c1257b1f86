"""Closed-loop figures during training."""

import math
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.seed import isolate_rng

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.evaluate import closed_loop_of_source
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.world.windows import SceneConfig


class ClosedLoopEvaluation(Callback):
    """Drives the same episodes at each validation, and logs `closed_loop/FIGURE` for loggers and monitors.

    It takes the `predictor` and the `planner` of any Lightning module. Devices share the episodes. The sanity
    check is skipped, and the training's random numbers are left as they were. A figure that no episode has is NaN.
    On a suite, `time_or_failure` is the mean time to the goal with a failure counted as 60 s, which suits
    a `ModelCheckpoint`.

    Args:
        source: `generated[:KIND]` or `SUITE[:TASK]`, whose `val` seeds are driven; a file; or a folder,
            of which only `val` is taken if it has one.
        planners: Names as `evaluate` takes them. Any after the first is logged as `closed_loop/NAME/FIGURE`.
        workers: Processes for each device.
        traffic: `replay` or `reactive`, as for `evaluate`.
        ego: The track to drive, as for `evaluate`.
        prefix: In place of `closed_loop`, so that one run can have several of these callbacks.
        sensing: As for `evaluate`.
    """

    def __init__(
        self,
        source: str | os.PathLike = "generated",
        episodes: int = 11,
        planners: list[str] | tuple[str, ...] = ("ijp",),
        *,
        seed: int = 0,
        workers: int = 1,
        traffic: str | None = None,
        ego: str | None = None,
        prefix: str = "closed_loop",
        sensing: str | None = None,
    ) -> None:
        self.source, self.episodes, self.planners = os.fspath(source), episodes, planners
        self.seed, self.workers, self.traffic, self.ego, self.prefix = seed, workers, traffic, ego, prefix
        self.sensing = sensing
        require_positive(self, "episodes", "workers")
        require_non_negative(self, "seed")

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        """Refuse what cannot work now, and not at the first validation, by running a shard that has no episode."""
        if not (hasattr(module, "predictor") and hasattr(module, "planner")):
            raise InputError(f"ClosedLoopEvaluation needs a `predictor` and a `planner` on {type(module).__name__}")
        with isolate_rng(), TemporaryDirectory(prefix="ijp-closed-loop-") as folder:
            self._drive(self._entries(trainer, module), Path(folder), 1, Shard(1, 2))

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Drive, and log the same figures on every device."""
        if trainer.sanity_checking:
            return
        episodes = 1 if trainer.fast_dev_run else self.episodes  # type: ignore[attr-defined]
        with isolate_rng(), TemporaryDirectory(prefix="ijp-closed-loop-") as name:
            folder, entries, figures = Path(name), self._entries(trainer, module), {}
            if trainer.world_size > 1:
                self._drive(entries, folder, episodes, Shard(trainer.global_rank, trainer.world_size))
                _pool_files(folder, trainer.world_size)
            if trainer.is_global_zero:
                figures = self._figures(self._drive(entries, folder, episodes, ALL))
        module.log_dict(trainer.strategy.broadcast(figures), sync_dist=True)

    def _entries(self, trainer: Trainer, module: Any) -> list[Entry]:
        """Each validation has a new folder, so one token will do, and the devices find each other's episodes by it."""
        config = _scene_config(trainer, module)
        return make_entries(
            self.planners, predictor=module.predictor, planner=module.planner, scene_config=config, token="in training"
        )

    def _drive(self, entries: list[Entry], folder: Path, episodes: int, shard: Shard) -> dict[str, Any]:
        held_out = Path(self.source, "val")
        return closed_loop_of_source(
            str(held_out) if held_out.is_dir() else self.source,
            entries,
            folder,
            episodes=episodes,
            use_wandb=False,
            split="val",
            seed=self.seed,
            workers=self.workers,
            shard=shard,
            traffic=self.traffic,
            ego=self.ego,
            sensing=self.sensing,
        )

    def _figures(self, metrics: dict[str, Any]) -> dict[str, float]:
        logged = {}
        for number, (planner, figures) in enumerate(metrics["planners"].items()):
            group = f"{self.prefix}/{planner}" if number else self.prefix
            for name, value in figures.items():
                if isinstance(value, int | float | None):
                    logged[f"{group}/{name}"] = math.nan if value is None else float(value)
        return logged


def _scene_config(trainer: Trainer, module: Any) -> SceneConfig | None:
    """That of the data, as a checkpoint would record it."""
    config = getattr(getattr(trainer, "datamodule", None), "scene", None)
    return config if isinstance(config, SceneConfig) else getattr(module, "_scene_config", None)


def _pool_files(folder: Path, devices: int) -> None:
    """Give every device the episodes that the others stored. They need not share a disk."""
    own = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    gathered: list[Any] = [None] * devices
    with torch.inference_mode(False):  # some back ends write into their buffers from another thread
        torch.distributed.all_gather_object(gathered, own)
    for files in gathered:
        for path, content in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
