"""A suite as a source of recordings."""

import inspect
from functools import cache
from pathlib import Path

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.recording import Recording
from ijp_torch.suites.recordings import simulate_scenario
from ijp_torch.suites.registry import find_suite


def simulated_recordings(source: str, count: int, seed: int, split: str) -> list[Recording]:
    """So many episodes of `SUITE[:TASK[:SEED]]`, each to be simulated when it is needed."""
    suite, selection = find_suite(source)
    if suite.teacher is None:
        raise InputError(f"{source}: this suite has no driver whose drives could stand as recordings")
    episodes, files = suite.episodes(selection, count, seed, split), _files_of(inspect.getfile(type(suite)))
    suite.check_installation()
    return [Recording(f"{suite.name_of(own)}/{split}", simulate_scenario, (suite, own), files) for own in episodes]


@cache
def _files_of(module: str) -> tuple[Path, ...]:
    """The suite's code is what its recordings are made from."""
    return tuple(sorted(Path(module).parent.glob("*.py")))
