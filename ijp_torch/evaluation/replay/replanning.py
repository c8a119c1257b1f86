"""Giving a planner the observations of a stored episode, from its start.

A plan depends on the one before, and the vehicle has a state that is not stored. So both are run again, while
everyone's place comes from the store. As long as the vehicle arrives where the stored one did, the plans are the
original ones. Where it does not, as with other weights, it is put back.
"""

from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ijp_torch.driving.driver import Step
from ijp_torch.evaluation.closed_loop.drive import Drive, Stack, plan_together, reproducibly
from ijp_torch.evaluation.closed_loop.trial import Trial
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.planning.ledger import keeping_ledgers
from ijp_torch.suites.episode import Episode

_SAME = 1e-3
"""A vehicle within this of the stored one has driven the same plans [m, m/s]."""


class Replanned(NamedTuple):
    """One step."""

    frame: int
    """Of the rollout."""
    step: Step
    """Its plan has a ledger, if the planner keeps one."""
    exact: bool
    """Whether this plan and all before it drove the vehicle as the stored ones did."""


def replan(
    entry: Entry, trial: Trial, rollout: Rollout, tracks: Sequence[str], only: int | None = None
) -> list[Replanned]:
    """All steps; or `only` the one that was being driven at that frame.

    Args:
        tracks: The ids of the rollout's.
    """
    steps, frame, stride, exact, last = list[Replanned](), 0, 0, True, len(rollout.times) - 1
    with reproducibly(trial.seed), closing(trial.start(entry.pair.scene_config)) as episode:
        drive, first = Drive(episode, Stack.of(entry), trial.sensor()), len(episode.frames) - 1
        while frame < last and (only is None or frame <= only):
            with keeping_ledgers() if only is None or not steps or only - frame < stride else nullcontext():
                (step,) = plan_together([drive])
            drive.follow(step)
            reached = min(len(episode.frames) - 1 - first, last)
            exact &= _is_at(episode.frames[first + reached][tracks[rollout.own]], rollout.ego[reached])
            _put_back(episode, first, range(frame + 1, reached + 1), rollout, tracks)
            steps.append(Replanned(frame, step, exact))
            frame, stride = reached, max(stride, reached - frame)
    return steps if only is None else steps[-1:]


def _is_at(state: Sequence[float] | np.ndarray, stored: np.ndarray) -> bool:
    return bool(np.abs(state - stored)[:3].max() < _SAME)


def _put_back(episode: Episode, first: int, frames: range, rollout: Rollout, tracks: Sequence[str]) -> None:
    """Replace the latest frames by the stored ones, with everyone in the order that the simulator gave."""
    for frame in frames:
        states, simulated = rollout.states[frame], episode.frames[first + frame]
        present = [track for track in np.flatnonzero(rollout.present[frame]) if tracks[track] in episode.bodies]
        stored = {tracks[track]: tuple(states[track].tolist()) for track in present}
        episode.frames[first + frame] = {name: stored[name] for name in (*simulated, *stored) if name in stored}
    if not _is_at(episode.vehicle.state, rollout.ego[frames[-1]]):
        x, y, speed, heading = rollout.ego[frames[-1]].tolist()
        episode.vehicle = replace(episode.vehicle, x=x, y=y, speed=speed, heading=heading)
    episode.outcome = None
