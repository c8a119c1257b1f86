"""The hindsight cost of a predictor behind one fixed planner, on the recorded windows where the future matters.

The planner is the hand-tuned one, and gets nothing but the predicted futures and their probabilities. Windows are
chosen without any predictor.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ijp_torch import JointPlanner, KinematicPredictor, Prediction
from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.samples import Sample, Sampling, collate_samples
from ijp_torch.datasets.sources import list_source
from ijp_torch.evaluation.hindsight import hindsight_costs, is_interactive, yardstick_plans
from ijp_torch.runtime.files import write_json

WINDOWS, BATCH = 640, 32


def batches(samples: Sequence[Sample]) -> Iterator[Sample]:
    return (collate_samples(samples[first : first + BATCH]) for first in range(0, len(samples), BATCH))


def yardsticks(samples: Sequence[Sample]) -> list[dict[str, Any]]:
    """For each interactive window: its place, its scenario, and its costs with constant velocity and with the truth."""
    rows, planner = [], JointPlanner()
    for scene, future in batches(samples):
        steady, knowing = yardstick_plans(scene, future, KinematicPredictor()(scene), planner)
        costs = hindsight_costs(scene, future, torch.stack([steady.inputs, knowing.inputs], 1)).tolist()
        for frame, (first, second), counts in zip(scene.frames, costs, is_interactive(steady, knowing), strict=True):
            row = {"scenario": frame.scenario, "constant_velocity": first, "true_futures": second}
            rows.append(row | {"window": len(rows), "interactive": bool(counts)})
    return [row for row in rows if row["interactive"]]


def hindsight_of(predictor: nn.Module, recordings: str, out: Path) -> list[float]:
    """For each window of `yardsticks.json`, which the first call writes."""
    cut = prepare_windows(list_source(recordings), Sampling(parked_egos=False), "evaluate").sample(WINDOWS)
    if not (shared := out / "yardsticks.json").exists():
        write_json(shared, yardsticks([cut[index] for index in range(len(cut))]))
    planner, costs = JointPlanner(), []
    for scene, future in batches([cut[row["window"]] for row in json.loads(shared.read_text())]):
        predicted = predictor(scene)
        plan = planner(scene, Prediction(predicted.states, predicted.logits))
        costs += hindsight_costs(scene, future, plan.inputs[:, None])[:, 0].tolist()
    return costs
