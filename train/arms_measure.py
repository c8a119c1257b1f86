"""Measure one arm of one seed:   python train/arms_measure.py OUT_FOLDER SEED ARM WHAT...

Each result goes into `OUT_FOLDER/SEED/ARM/WHAT.json`, and one that is there is not taken again. The arms `untrained`
and `privileged` need no training. In closed loop the three seeds share the episodes, so that each arm drives each once.
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from arms_drivers import answers_of
from arms_hindsight import hindsight_of

from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.samples import Sampling
from ijp_torch.datasets.sources import list_source
from ijp_torch.evaluation.closed_loop.excerpts import recorded_excerpts
from ijp_torch.evaluation.closed_loop.runner import run_episodes
from ijp_torch.evaluation.closed_loop.scenario_trial import ScenarioTrial
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.closed_loop.trial import Trial
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.figures import flat_figures
from ijp_torch.evaluation.open_loop import evaluate_open_loop
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.suite.trial import trials_of
from ijp_torch.runtime.files import make_folder, write_json
from ijp_torch.suites.registry import find_suite

SEEDS, DEALT_TOGETHER = 3, 12
"""Episodes are dealt to the seeds a dozen at a time, which is one of each task of `negotiation`."""
SPLIT = os.environ.get("SPLIT", "test")
RECORDINGS = {
    "ngsim": f"{os.environ.get('NGSIM', 'data/ngsim')}/{SPLIT}",
    "k733": f"{os.environ.get('TAF_BW', 'data/taf-bw')}/recorded_trackfiles/k733_2018-05-02",
    "argoverse2": os.environ.get("ARGOVERSE2", "data/argoverse2"),
}
SUITES = {
    "negotiation": ("negotiation", 600, {}),
    "no-link": ("negotiation", 216, {"link": 0.0}),
    "interaction": ("interaction", 180, {}),
    "towns": ("towns", 72, {}),
}
REPLAYED, WINDOWS = 100, {"k733": 512}
KEPT = ("scenario", "ego", "task", "drivers", "range", "success", "time_or_failure", "score", "imposed_braking")
KEPT += ("at_fault_collision", "no_at_fault_collision", "contact", "comfort")


def trials_in(place: str) -> Sequence[Trial]:
    if place in SUITES:
        name, count, options = SUITES[place]
        suite = find_suite(name)[0].with_options(options)
        return trials_of(suite, suite.episodes("", count, 0, SPLIT), read_sensing(suite.sensing))
    eligible, _ = recorded_excerpts(list_source(RECORDINGS[place]))
    chosen = np.sort(np.random.default_rng(0).permutation(len(eligible))[:REPLAYED])
    return [ScenarioTrial(eligible[index], "replay", 0) for index in chosen]


def drive(entry: Entry, place: str, seed: int, folder: Path) -> list[dict[str, Any]]:
    own = [trial for number, trial in enumerate(trials_in(place)) if number // DEALT_TOGETHER % SEEDS == seed % SEEDS]
    jobs = run_episodes([entry], own, make_folder(folder / "episodes"), workers=1, batch_size=32)
    return [{key: value for key, value in job.result()[0].items() if key in KEPT} for job in jobs]


def open_loop(entry: Entry, place: str) -> dict[str, float | None]:
    windows = prepare_windows(list_source(RECORDINGS[place]), Sampling(parked_egos=False), "evaluate")
    figures = evaluate_open_loop(entry, windows.sample(WINDOWS.get(place)))
    return flat_figures(figures) | {"windows": figures["windows"]}


@torch.no_grad()
def main(out: Path, seed: int, arm: str, wanted: Sequence[str]) -> None:
    folder = make_folder(out / str(seed) / arm)
    checkpoint = None if arm in ("untrained", "privileged") else folder / "checkpoints" / "last.ckpt"
    (entry,) = make_entries("told-ijp" if arm == "privileged" else "ijp", checkpoint)
    for what in wanted:
        if (result := folder / f"{what}.json").exists():
            continue
        print(f"Measuring {seed}/{arm}: {what}", flush=True)
        if what == "hindsight":
            write_json(result, hindsight_of(entry.pair.predictor, RECORDINGS["ngsim"], out))
        elif what == "drivers":
            write_json(result, answers_of(entry.pair.predictor, SPLIT, out))
        elif what.startswith("open-"):
            write_json(result, open_loop(entry, what.removeprefix("open-")))
        else:
            write_json(result, drive(entry, what, seed, folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3], sys.argv[4:])
