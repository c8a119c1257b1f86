"""True futures through `from_marginals`:   python -m tests.support.marginals RECORDINGS"""

import sys
from pathlib import Path

import torch

from ijp_torch import JointPlanner, Prediction, collate, make_scene, read_scenario, recorded_future
from ijp_torch.datasets.samples import Sampling, choose_windows
from ijp_torch.evaluation.hindsight import true_futures


def noisy_true_futures(files, per_scenario):
    """Scenes, their true futures, and those from positions at 10 Hz in the agents' frames with 5 cm of noise."""
    rows = []
    for world in map(read_scenario, files):
        for window in choose_windows(world, Sampling(windows_per_scenario=per_scenario)):
            scene = make_scene(world, *window)
            rows.append((scene, *(recorded_future(world, own) for own in (scene, scene.replace(dt=0.1, horizon=30)))))
    scene, future, fine = map(collate, zip(*rows, strict=True))
    way = true_futures(scene.replace(dt=0.1, horizon=30), fine)[..., :2] - scene.state[:, :, None, :2]
    local = torch.view_as_real(torch.view_as_complex(way) * torch.exp(-1j * scene.state[..., 3:]))[:, :, None]
    noisy = local + 0.05 * torch.randn(local.shape, generator=torch.Generator().manual_seed(0))
    truth = Prediction(true_futures(scene, future)[:, None], torch.zeros(len(way), 1))
    return scene, truth, Prediction.from_marginals(scene, noisy, torch.zeros(local.shape[:3]))


@torch.no_grad()
def plan_shifts(scene, first, second):
    """The greatest distance between the plans for two predictions, in each scene."""
    planner = JointPlanner()
    return (planner(scene, first).ego - planner(scene, second).ego)[..., :2].norm(dim=-1).amax(1)


if __name__ == "__main__":
    scene, *predictions = noisy_true_futures(sorted(Path(sys.argv[1]).iterdir()), 32)
    shifts, standing = plan_shifts(scene, *predictions), (scene.state[..., 2].abs() < 0.2) & scene.valid
    for name, own in (("all", shifts), ("with a standing car", shifts[standing[:, 1:].any(1)])):
        print(f"{name}: {len(own)} windows, median {own.median():.3f} m, 90% within {own.quantile(0.9):.3f} m")
