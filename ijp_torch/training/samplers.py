"""Which windows each device gets."""

from collections.abc import Callable, Iterator

from torch.utils.data import Dataset, DistributedSampler, Subset

from ijp_torch.datasets.samples import Sample
from ijp_torch.datasets.stream import TrainingStream


class StreamSampler(DistributedSampler):
    """An epoch of positions, from where training has got to. Together the devices get what a single one would.

    It is a `DistributedSampler`, so that Lightning leaves it as it is.
    """

    def __init__(self, stream: TrainingStream, batch: int, devices: int, rank: int, start: Callable[[], int]) -> None:
        super().__init__(stream, devices, rank, shuffle=False)
        self._batch, self._start = batch, start
        self.num_samples = batch * -(-len(stream) // (batch * devices))

    def __iter__(self) -> Iterator[int]:
        first, stride = self._start() + self.rank * self._batch, self._batch * self.num_replicas
        return (first + number // self._batch * stride + number % self._batch for number in range(self.num_samples))


class EvenShare(Dataset[Sample]):
    """Validation windows, padded so that all devices get equally many. Padding has no future, and so no figures."""

    def __init__(self, windows: Subset[Sample], devices: int) -> None:
        self._windows, self._size = windows, devices * -(-len(windows) // devices)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: int) -> Sample:
        scene, future = self._windows[index % len(self._windows)]
        return scene, future.replace(valid=future.valid & (index < len(self._windows)))
