"""The hindsight cost of some predictors behind one fixed planner, on the windows where the future matters.

    python train/arms_hindsight.py NGSIM_FOLDER SPLIT OUT_FOLDER CHECKPOINT...

The planner is the hand-tuned one, and gets nothing but the predicted futures and their probabilities. Windows are
chosen without any predictor. Each checkpoint's costs go into `hindsight-SPLIT.json`, in the folder of its run.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import torch

from ijp_torch import JointPlanner, KinematicPredictor, Prediction, load_checkpoint
from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.samples import Sample, Sampling, collate_samples
from ijp_torch.datasets.sources import list_source
from ijp_torch.evaluation.hindsight import hindsight_costs, is_interactive, yardstick_plans
from ijp_torch.runtime.files import write_json

EPISODES, WINDOWS, BATCH = 108, {"recorded": 640, "simulated": 1024}, 32


def batches(samples: list[Sample]) -> Iterator[Sample]:
    return (collate_samples(samples[first : first + BATCH]) for first in range(0, len(samples), BATCH))


def windows_of(ngsim: str, split: str) -> dict[str, list[Sample]]:
    """An even sample of the recorded windows, and of those of the suite's scripted drives."""
    sources = {
        "recorded": (list_source(f"{ngsim}/{split}", split, 0, 0), Sampling()),
        "simulated": (list_source("interaction", split, EPISODES, 0), Sampling(windows_per_scenario=12)),
    }
    cut = {name: prepare_windows(*own, f"hindsight-{split}").sample(WINDOWS[name]) for name, own in sources.items()}
    return {name: [own[index] for index in range(len(own))] for name, own in cut.items()}


def yardsticks(samples: list[Sample]) -> list[dict]:
    """For each interactive window: its place, its scenario, and its costs with constant velocity and with the truth."""
    rows, planner = [], JointPlanner()
    for scene, future in batches(samples):
        steady, knowing = yardstick_plans(scene, future, KinematicPredictor()(scene), planner)
        costs = hindsight_costs(scene, future, torch.stack([steady.inputs, knowing.inputs], 1)).tolist()
        for frame, (first, second), counts in zip(scene.frames, costs, is_interactive(steady, knowing), strict=True):
            row = {"scenario": frame.scenario, "constant_velocity": first, "true_futures": second}
            rows.append(row | {"window": len(rows), "interactive": bool(counts)})
    return [row for row in rows if row["interactive"]]


def costs_of(checkpoint: Path, samples: list[Sample]) -> list[float]:
    predictor, planner, costs = load_checkpoint(checkpoint).predictor, JointPlanner(), []
    for scene, future in batches(samples):
        predicted = predictor(scene)
        plan = planner(scene, Prediction(predicted.states, predicted.logits))
        costs += hindsight_costs(scene, future, plan.inputs[:, None])[:, 0].tolist()
    return costs


@torch.no_grad()
def main(ngsim: str, split: str, out: str, *checkpoints: str) -> None:
    windows, shared = windows_of(ngsim, split), Path(out, f"yardsticks-{split}.json")
    if not shared.exists():
        write_json(shared, {name: yardsticks(samples) for name, samples in windows.items()})
    chosen = {
        name: [windows[name][row["window"]] for row in rows] for name, rows in json.loads(shared.read_text()).items()
    }
    for checkpoint in map(Path, checkpoints):
        if not (result := checkpoint.parents[1] / f"hindsight-{split}.json").exists():
            write_json(result, {name: costs_of(checkpoint, samples) for name, samples in chosen.items()})


if __name__ == "__main__":
    main(*sys.argv[1:])
