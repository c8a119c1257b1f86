"""Driving an episode by the script that suits its task."""

from ijp_torch.planning.config import Limits
from ijp_torch.suites.negotiation.episode import Episode
from ijp_torch.suites.negotiation.minds import Traits
from ijp_torch.suites.negotiation.scripts.beliefs import DT, Guess
from ijp_torch.suites.negotiation.scripts.gap_taker import GapTaker
from ijp_torch.suites.negotiation.scripts.merger import Merger
from ijp_torch.suites.negotiation.scripts.passer import Passer
from ijp_torch.suites.negotiation.setup import Setup

Script = Merger | GapTaker | Passer
BEST_GUESSES: dict[type[Script], Guess] = {
    Merger: Guess(Traits(-0.2, 0.9, 4.5, False), 2.0, True),
    GapTaker: Guess(Traits(0.3, 0.9, 4.5, False), 2.0, True),
    Passer: Guess(Traits(0.3, 0.9, 4.5, False), 2.0, True),
}
"""As `train/negotiation_scripts.py` finds them on `val`."""


def script_for(setup: Setup) -> type[Script]:
    """By what the task asks."""
    lane = setup.road.lanes[setup.start_lane]
    if any(loner.acting for loner in setup.loners):
        return Passer
    return Merger if lane.left_neighbour or lane.right_neighbour else GapTaker


def drive_by_script(episode: Episode, told: bool, guess: Guess | None = None) -> None:
    """To the episode's end. A script that is not told takes the best guess, unless it is given another."""
    kind = script_for(episode.setup)
    script = kind(episode.setup, None if told else guess or BEST_GUESSES[kind])
    while episode.outcome is None:
        episode.follow(script.plan(episode), DT, Limits())
