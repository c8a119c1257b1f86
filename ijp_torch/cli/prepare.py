"""`ijp prepare`."""

from argparse import Namespace
from typing import Any

from ijp_torch.cli.output import print_json, print_table
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.cache import cache_folder
from ijp_torch.runtime.cores import default_workers
from ijp_torch.training.data import splits_of
from ijp_torch.training.fit import data_of_config


def run(arguments: Namespace) -> None:
    """Cut the windows that `ijp fit` would, and say what the cache holds."""
    if arguments.path is None and arguments.config is None:
        raise InputError("name a PATH, a --config, or both (see `ijp prepare --help`)")
    splits = splits_of(data_of_config(arguments.config, arguments.path))
    splits.prepare(arguments.workers or default_workers())
    uses: dict[str, dict[str, Any]] = {}
    for use, windows in splits.windows.items():
        windows.remove_stale_files()
        size = sum((windows.folder / name).stat().st_size for name in windows.shards)
        uses[use] = {"scenarios": windows.scenarios, "windows": len(windows), "bytes": size, "skipped": windows.skipped}
    if arguments.json:
        print_json({"cache": str(cache_folder()), **uses})
        return
    rows = (
        (use, own["scenarios"], len(own["skipped"]), own["windows"], own["bytes"] / 1e9) for use, own in uses.items()
    )
    print_table(f"Prepared in {cache_folder()}", ("use", "scenarios", "skipped", "windows", "GB"), rows)
