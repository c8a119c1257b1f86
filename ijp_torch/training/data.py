"""The Lightning data module."""

import logging
import os
import uuid
from dataclasses import asdict
from typing import IO, Any, Self, cast

import numpy as np
import torch
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.utilities.seed import isolate_rng
from torch.utils.data import DataLoader, DistributedSampler

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.digests import seed_of
from ijp_torch.datasets.augmentation import Augmentation, augment
from ijp_torch.datasets.samples import Sampling, collate_samples
from ijp_torch.datasets.sources import GENERATED
from ijp_torch.datasets.stakes import draw_by_stake
from ijp_torch.datasets.stream import TrainingStream, collate_drawn
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.planning.checkpoint import KEY
from ijp_torch.planning.migration import with_defaults_of_version_2
from ijp_torch.runtime import places
from ijp_torch.runtime.attributes import plain
from ijp_torch.runtime.configs import override
from ijp_torch.training import restoring
from ijp_torch.training.replay import Refill, ReplayStore
from ijp_torch.training.rollouts import Rollouts, reached_windows, regrets_of
from ijp_torch.training.samplers import EvenShare, StreamSampler
from ijp_torch.training.splits import Splits
from ijp_torch.world.windows import SceneConfig

_ROLLOUT_SEEDS = 1000
_SAME_PHASE = 20
"""Batches."""
_SECTIONS = {"scene": SceneConfig, "augmentation": Augmentation, "rollouts": Rollouts}
_log = logging.getLogger(__name__)


class SceneDataModule(LightningDataModule):
    """Batches of (scene, recorded future), with every recorded vehicle that moves as the ego in turn.

    Windows are cut once and kept in the cache, as `ijp prepare` does. With `counterfactual_scenarios`, a training
    batch has two more entries: the same of half as many counterfactual windows.

    Args:
        path: `generated`, `interaction[:TASK]`, a file, or a folder, of which `train` and `val` are used if there.
        val_path: Validation data. By default the `val` beside a `train` folder, else the last eighth of the files.
        scene: What a scene holds.
        batch_size: Scenes per batch and device.
        num_workers: Processes that load and augment windows.
        stride: Seconds between the training windows of one vehicle.
        standing_share: Share of the training windows with a standing ego that is kept.
        windows_per_scenario: At most this many of each scenario. A window takes about 17 kB in the cache.
        val_windows: At most this many validation windows, drawn once.
        generated_scenarios: If `path` is `generated` or `interaction`, so many train; a quarter as many validate.
        extra_scenarios: Generated scenarios to train on beside those of `path`.
        counterfactual_scenarios: Generated scenarios to replay under other ego actions.
        augmentation: Random changes to the training windows.
        seed: Seeds the generator. Order and augmentation follow Lightning's `seed_everything`.
        simulated_scenarios: Episodes of the `interaction` suite to train on beside those of `path`. A quarter as
            many validate, with `val_windows` of their own.
        candidates: Each training window is one of so many, drawn by how much its future matters to the ego.
        imitate_extras: With False the plan does not imitate the egos of any source but `path`.
        rollouts: Closed-loop training, on the states that the module's `predictor` and `planner` reach.
        future_steps: Steps of each training window's future, for a predictor whose own losses reach beyond the plan.
        parked_egos: Also take vehicles that never move as egos. The planner would drive them off.
        suites: For any suite, such as `negotiation` or `towns`, what `simulated_scenarios` is for `interaction`.
    """

    def __init__(
        self,
        path: str = GENERATED,
        val_path: str | None = None,
        scene: SceneConfig = SceneConfig(),
        batch_size: int = 16,
        num_workers: int = 0,
        stride: float = 0.5,
        standing_share: float = 0.2,
        windows_per_scenario: int | None = None,
        val_windows: int = 256,
        generated_scenarios: int = 60,
        extra_scenarios: int = 0,
        counterfactual_scenarios: int = 0,
        augmentation: Augmentation = Augmentation(),
        seed: int = 0,
        simulated_scenarios: int = 0,
        candidates: int = 1,
        imitate_extras: bool = True,
        rollouts: Rollouts = Rollouts(),
        future_steps: int | None = None,
        parked_egos: bool = False,
        suites: dict[str, int] | None = None,
    ) -> None:
        super().__init__()
        self.path, self.scene, self.augmentation = path, scene, augmentation
        self.batch_size, self.num_workers, self._position = batch_size, num_workers, 0
        self.candidates, self.imitate_extras, self.rollouts = candidates, imitate_extras, rollouts
        self._store = ReplayStore(rollouts.kept)
        require_positive(self, "batch_size", "candidates")
        require_non_negative(self, "num_workers")
        sampling = Sampling(
            scene, stride, standing_share, windows_per_scenario, future_steps=future_steps, parked_egos=parked_egos
        )
        counts = (generated_scenarios, extra_scenarios, counterfactual_scenarios)
        self._splits = Splits(
            path, val_path, sampling, val_windows, *counts, seed, simulated_scenarios, dict(suites or {})
        )

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: str | os.PathLike[str] | IO[bytes],
        map_location: Any = None,
        hparams_file: Any = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """The data module of a checkpoint's run. `kwargs` replace its saved arguments."""
        content, source = restoring.opened(checkpoint_path, weights_only)
        about = content[KEY]
        saved = content.get(cls.__qualname__, {}).get("arguments") or (about.get("run_config") or {}).get("data")
        if saved is None:
            _log.warning("%s holds no settings of its data but `scene`; the others get defaults", checkpoint_path)
            saved = {"scene": about["scene"]}
        saved = with_defaults_of_version_2("data", saved)
        wanted = restoring.arguments_to_restore(cls, content, {*kwargs, *restoring.names_in_hparams(hparams_file)})
        arguments = {
            name: override(_SECTIONS[name](), value) if name in _SECTIONS else value
            for name, value in saved.items()
            if name in wanted
        }
        return super().load_from_checkpoint(source, map_location, hparams_file, weights_only, **arguments, **kwargs)

    def setup(self, stage: str) -> None:
        """Cut the windows that are not yet in the cache."""
        self._splits.prepare(max(self.num_workers, 1))

    def train_dataloader(self) -> DataLoader:
        """Shuffled and augmented batches. A resumed run goes on with the batch that would have come next."""
        (devices, rank), sources = self._place(), self._splits.training()
        block, replayed = self.batch_size * devices, self._splits.windows.get("counterfactual")
        stream = TrainingStream(
            sources, replayed, block, self.augmentation, _seed(), self.candidates, self.imitate_extras
        )
        sampler = StreamSampler(stream, self.batch_size, devices, rank, lambda: self._position)
        return self._loader(sampler, collate_drawn)

    def val_dataloader(self) -> DataLoader:
        """Validation batches, in a fixed order."""
        devices, rank = self._place()
        return self._loader(
            DistributedSampler(EvenShare(self._splits.validation(), devices), devices, rank, shuffle=False),
            collate_samples,
        )

    def on_before_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Put windows that the pair has reached in the place of a share of the training batches."""
        trainer, settings = self.trainer, self.rollouts
        if trainer is None or not trainer.training or not settings.episodes:
            return batch
        number = self._position // (self.batch_size * trainer.world_size)
        is_due = _is_due(number, settings.share)
        if not is_due or trainer.global_step < getattr(trainer.lightning_module, "pretrain_steps", 0):
            return batch
        self._refill(number // settings.every, trainer)
        random = np.random.default_rng([_seed(), number, trainer.global_rank])
        candidates = self._store.draw(self.batch_size * self.candidates, settings.favoured_share, random)
        if not candidates:
            return batch
        drawn = [draw_by_stake(candidates[first :: self.batch_size], random) for first in range(self.batch_size)]
        windows = [augment(window, self.augmentation, random, perturb=False) for window in drawn]
        return (*collate_samples(windows), *batch[2:])

    def _refill(self, period: int, trainer: Trainer) -> None:
        """Drive, unless the store has this period's windows."""
        store, settings, module = self._store, self.rollouts, cast(Any, trainer.lightning_module)
        folder, rank = places.inside(trainer.default_root_dir, "drives"), trainer.global_rank
        if store.run is None:
            store.run = trainer.strategy.broadcast(uuid.uuid4().hex[:8])
        store.read(folder, rank)
        if store.has(period):
            return
        source, seed = settings.source or self._splits.sources()[0], 1 + seed_of(_seed(), period, rank) % _ROLLOUT_SEEDS
        models = {"predictor": module.predictor, "planner": module.planner, "scene_config": self.scene}
        with isolate_rng():
            (entry,) = make_entries(["ijp"], **models, token="in training")
            windows = reached_windows(entry, source, settings.episodes, seed, self._splits.sampling.future_steps)
            regrets = regrets_of(entry, windows) if settings.favoured_share else [0.0] * len(windows)
        store.add(period, Refill(windows, regrets), folder, rank)

    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Count the training windows that have been used."""
        if self.trainer is not None and self.trainer.training:
            self._position += self.batch_size * self.trainer.world_size
        return batch

    def state_dict(self) -> dict[str, Any]:
        """How far training has got, the module's arguments, and what the replay store holds."""
        splits, sampling = self._splits, self._splits.sampling
        arguments = {name: asdict(getattr(self, name)) for name in _SECTIONS}
        for owner, names in (
            (self, ("batch_size", "num_workers", "candidates", "imitate_extras")),
            (sampling, ("stride", "standing_share", "windows_per_scenario", "future_steps", "parked_egos")),
            (splits, ("path", "val_path", "val_windows", "seed", "generated_scenarios", "extra_scenarios")),
            (splits, ("counterfactual_scenarios", "simulated_scenarios", "suites")),
        ):
            arguments |= {name: getattr(owner, name) for name in names}
        arguments |= {name: os.fspath(own) for name, own in arguments.items() if isinstance(own, os.PathLike)}
        return {"position": self._position, "arguments": plain(arguments), "store": self._store.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Go on from there."""
        self._position = state_dict["position"]
        if "store" in state_dict:
            self._store.load_state_dict(state_dict["store"])

    def _place(self) -> tuple[int, int]:
        return (1, 0) if self.trainer is None else (self.trainer.world_size, self.trainer.global_rank)

    def _loader(self, sampler: DistributedSampler, collate: Any) -> DataLoader:
        return DataLoader(
            sampler.dataset,
            self.batch_size,
            sampler=sampler,
            num_workers=self.num_workers,
            collate_fn=collate,
            persistent_workers=self.num_workers > 0,
            generator=torch.Generator(),  # otherwise starting a loader would use up the model's random numbers
        )


def _is_due(batch: int, share: float) -> bool:
    """Evenly spread, with a phase that changes. A fixed beat could always fall on the batches of one source."""
    stretch = batch // _SAME_PHASE
    phase = stretch and np.random.default_rng(stretch).random()
    return int((batch + 1) * share + phase) > int(batch * share + phase)


def _seed() -> int:
    return int(os.environ.get("PL_GLOBAL_SEED", 0))


def splits_of(module: SceneDataModule) -> Splits:
    """The data behind a module, for this package's commands. It is no part of the module's public face."""
    return module._splits
