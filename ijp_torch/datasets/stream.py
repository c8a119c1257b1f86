"""The endless, shuffled and augmented sequence of training windows. Each is a function of its position alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch.utils.data import Dataset

from ijp_torch.core.digests import seed_of
from ijp_torch.datasets.augmentation import Augmentation, augment
from ijp_torch.datasets.cache import Windows
from ijp_torch.datasets.samples import Sample, collate_samples
from ijp_torch.world.scene import Future, Scene

_WINDOWS_PER_COUNTERFACTUAL = 2


class Drawn(NamedTuple):
    """A window, and at some positions a counterfactual one as well."""

    window: Sample
    counterfactual: Sample | None


class TrainingStream(Dataset[Drawn]):
    """Goes through each source without repetition, and then again in another order.

    Each `block` of positions is from one source, so that small scenes are not padded to the size of large ones.
    """

    def __init__(
        self,
        main: Windows,
        extra: Windows | None,
        counterfactuals: Windows | None,
        block: int,
        augmentation: Augmentation,
        seed: int,
    ) -> None:
        self._main, self._extra, self._counterfactuals = main, extra, counterfactuals
        self._block, self._augmentation, self._seed = block, augmentation, seed

    def __len__(self) -> int:
        """The positions of one pass."""
        return len(self._main) + len(self._extra or ())

    def __getitem__(self, position: int) -> Drawn:
        random = np.random.default_rng([self._seed, position])
        block, place = divmod(position, self._block)
        # The extra source's blocks are spread evenly: one comes whenever its share of all blocks passes a whole number.
        extra_before, extra_after = (count * len(self._extra or ()) // len(self) for count in (block, block + 1))
        if self._extra and extra_after > extra_before:
            source, blocks_taken = self._extra, extra_before
        else:
            source, blocks_taken = self._main, block - extra_before
        window = augment(self._take(source, blocks_taken * self._block + place), self._augmentation, random)
        number, rest = divmod(position, _WINDOWS_PER_COUNTERFACTUAL)
        if self._counterfactuals is None or rest:
            return Drawn(window, None)
        counterfactual = self._take(self._counterfactuals, number)
        return Drawn(window, augment(counterfactual, self._augmentation, random, perturb=False))

    def _take(self, source: Windows, number: int) -> Sample:
        passes, index = divmod(number, len(source))
        return source[shuffled(index, len(source), (self._seed, passes))]


def shuffled(index: int, size: int, key: object) -> int:
    """One entry of a random permutation, without the memory for all: a Feistel network, repeated until it fits."""
    bits = (size.bit_length() + 1) // 2
    while True:
        left, right = divmod(index, 1 << bits)
        for number in range(4):
            left, right = right, left ^ seed_of(key, number, right) % (1 << bits)
        if (index := left << bits | right) < size:
            return index


def collate_drawn(drawn: Sequence[Drawn]) -> tuple[Scene | Future, ...]:
    """(scene, future), followed by the same of the counterfactual windows if there are any."""
    counterfactuals = [own.counterfactual for own in drawn if own.counterfactual is not None]
    batch = collate_samples([own.window for own in drawn])
    return batch + collate_samples(counterfactuals) if counterfactuals else batch
