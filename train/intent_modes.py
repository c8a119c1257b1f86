"""Whether a predictor's modes differ where intents do:   python train/intent_modes.py SPLIT CHECKPOINT...

It takes the scripted drives of `negotiation`'s three tasks of hidden intent, and the windows in which the one who may
turn, cut in or cross is still clear of the ego's lane. A future, predicted or true, *acts* if it then enters that lane.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import mannwhitneyu

from ijp_torch import Scene, load_checkpoint, make_scene, recorded_future
from ijp_torch.datasets.sources import list_source

WHO_MAY_ACT = {"turn_across": "oncoming", "cut_in": "neighbour", "kerb": "person"}
EPISODES, STRIDE = 36, 0.45
CLEAR, ENTERED = 2.6, 1.8
"""Distances from the middle of the ego's lane, which runs along x [m]."""


class Window(NamedTuple):
    scene: Scene
    slot: int
    """Of the one who may act."""
    lane: float
    """The y of the ego's lane."""

    def acts(self, ends: torch.Tensor) -> np.ndarray:
        """Whether it has entered that lane or crossed it, at some states in the scene's frame."""
        to_world = self.scene.frames[0].to_world
        now, then = (to_world(own.numpy())[..., 1] - self.lane for own in (self.scene.state[0, self.slot], ends))
        return np.sign(now) * then < ENTERED


def windows(task: str, split: str) -> Iterator[tuple[Window, bool]]:
    """Each with whether it truly acts."""
    for recording in list_source(f"negotiation:{task}", split, EPISODES, 0).recordings:
        scenario, name = recording.read(), WHO_MAY_ACT[task]
        track, lane = scenario.tracks[name], scenario.tracks["ego"].states[0, 1]
        for time in np.arange(1.0, track.times[-1] - 3.0, STRIDE):
            if abs(np.interp(time, track.times, track.states[:, 1]) - lane) < CLEAR:
                break
            scene = make_scene(scenario, time=float(time))
            if name in (names := scene.frames[0].agent_ids):
                window = Window(scene, names.index(name), lane)
                yield window, bool(window.acts(recorded_future(scenario, scene).states[0, window.slot, -1]))


@torch.no_grad()
def main(split: str, *checkpoints: str) -> None:
    print("| Predictor | Task | Windows that act | Modes differ there | And elsewhere | Area under the ROC |")
    for task in WHO_MAY_ACT:
        found = list(windows(task, split))
        acted = np.array([does for _, does in found])
        for checkpoint in checkpoints:
            predictor, differ, chances = load_checkpoint(checkpoint).predictor, [], []
            for window, _ in found:
                prediction = predictor(window.scene)
                acting = window.acts(prediction.states[0, :, window.slot, -1])
                differ.append(acting.any() and not acting.all())
                chances.append(prediction.probabilities[0].numpy()[acting].sum())
            (differ_if, differ_else), (chance_if, chance_else) = (
                (np.array(own)[acted], np.array(own)[~acted]) for own in (differ, chances)
            )
            area = mannwhitneyu(chance_if, chance_else).statistic / (len(chance_if) * len(chance_else))
            figures = f"{differ_if.mean():.2f} | {differ_else.mean():.2f} | {area:.2f}"
            print(f"| {checkpoint} | {task} | {acted.sum()} of {len(acted)} | {figures} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
