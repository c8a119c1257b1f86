"""The `interaction` suite as a source of recordings."""

from functools import cache
from pathlib import Path

from ijp_torch.datasets.recording import Recording
from ijp_torch.simulators.sumo.installation import require_all
from ijp_torch.suites import interaction
from ijp_torch.suites.interaction.names import list_episodes


def simulated_recordings(source: str, count: int, seed: int, split: str) -> list[Recording]:
    """So many episodes of `interaction[:TASK[:SEED]]`, each to be simulated when it is needed."""
    from ijp_torch.suites.interaction.recordings import simulate_scenario  # it loads the planner

    episodes = list_episodes(source, count, seed, split)
    require_all()
    return [Recording(f"{own.name}/{split}", simulate_scenario, tuple(own), _suite_files()) for own in episodes]


@cache
def _suite_files() -> tuple[Path, ...]:
    """The suite's code is what its recordings are made from."""
    return tuple(sorted(Path(interaction.__file__).parent.glob("*.py")))
