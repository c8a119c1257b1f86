"""The endless, shuffled and augmented sequence of training windows. Each is a function of its position alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch.utils.data import Dataset

from ijp_torch.core.digests import seed_of
from ijp_torch.datasets.augmentation import Augmentation, augment
from ijp_torch.datasets.cache import Windows
from ijp_torch.datasets.samples import Sample, collate_samples
from ijp_torch.datasets.stakes import draw_by_stake
from ijp_torch.world.scene import Future, Scene, Scripted

_WINDOWS_PER_COUNTERFACTUAL = 2


class Drawn(NamedTuple):
    """A window, and at some positions a counterfactual one as well."""

    window: Sample
    counterfactual: Sample | None


class TrainingStream(Dataset[Drawn]):
    """Goes through each source without repetition, and then again in another order.

    Each `block` of positions is from one source, so that small scenes are not padded to the size of large ones.
    A position takes so many `candidates`, and keeps one of them by how much its future matters.
    Without `imitate_all`, the futures of all sources but the first are `Scripted`.
    """

    def __init__(
        self,
        sources: Sequence[Windows],
        counterfactuals: Windows | None,
        block: int,
        augmentation: Augmentation,
        seed: int,
        candidates: int = 1,
        imitate_all: bool = True,
    ) -> None:
        self._sources, self._counterfactuals, self._candidates = sources, counterfactuals, candidates
        self._block, self._augmentation, self._seed, self._imitate_all = block, augmentation, seed, imitate_all

    def __len__(self) -> int:
        """The positions of one pass."""
        return sum(map(len, self._sources))

    def __getitem__(self, position: int) -> Drawn:
        random = np.random.default_rng([self._seed, position])
        block, place = divmod(position, self._block)
        source, blocks_taken = _source_of(block, self._sources)
        first = (blocks_taken * self._block + place) * self._candidates
        candidates = [self._take(source, first + number) for number in range(self._candidates)]
        window = augment(draw_by_stake(candidates, random), self._augmentation, random)
        if not self._imitate_all and source is not self._sources[0]:
            window = window[0], Scripted(window[1].states, window[1].valid)
        number, rest = divmod(position, _WINDOWS_PER_COUNTERFACTUAL)
        if self._counterfactuals is None or rest:
            return Drawn(window, None)
        counterfactual = self._take(self._counterfactuals, number)
        return Drawn(window, augment(counterfactual, self._augmentation, random, perturb=False))

    def _take(self, source: Windows, number: int) -> Sample:
        passes, index = divmod(number, len(source))
        return source[shuffled(index, len(source), (self._seed, passes))]


def _source_of(block: int, sources: Sequence[Windows]) -> tuple[Windows, int]:
    """A block's source, and how many blocks that has given before.

    Those of the later sources are spread evenly: one comes whenever their share of all blocks passes a whole number.
    """
    later, total = sum(map(len, sources[1:])), sum(map(len, sources))
    before, after = (count * later // total for count in (block, block + 1))
    return _source_of(before, sources[1:]) if after > before else (sources[0], block - before)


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
