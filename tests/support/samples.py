"""Windows out of files."""

from ijp_torch import SceneConfig
from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.samples import Sampling, collate_samples
from ijp_torch.datasets.sources import list_source


def batch_of(source, count, config=SceneConfig(), standing_share=0.2):
    windows = prepare_windows(list_source(source), Sampling(config, standing_share=standing_share), "test")
    return collate_samples(list(windows.sample(count)))
