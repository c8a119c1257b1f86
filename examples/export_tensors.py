"""Stands in for your data loader:   python examples/export_tensors.py RECORDINGS TENSORS.pt [WINDOWS_PER_SCENARIO]

It writes a list of dicts of padded tensors at 10 Hz, like trajdata's or UniTraj's: 1 s of past and the centre lines in
the recording's frame, and 4 s of future positions in each agent's own. RECORDINGS may be `generated`.
"""

import sys

import numpy as np
import torch

from ijp_torch import Scenario, SceneConfig, make_scene
from ijp_torch.datasets.samples import Sampling, choose_windows
from ijp_torch.datasets.sources import list_source

AGENTS, LINES, POINTS, PAST, FUTURE = 24, 64, 20, 11, 40


def padded(array: np.ndarray, length: int) -> torch.Tensor:
    """With zeros, along the first dimension."""
    tensor = torch.from_numpy(np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1)))
    return tensor.float() if tensor.is_floating_point() else tensor


def window(scenario: Scenario, ego: str, time: float) -> dict[str, torch.Tensor]:
    """Agent 0 is the ego. The lines are the nearest to it."""
    names = make_scene(scenario, ego, time, SceneConfig(max_agents=AGENTS)).frames[0].agent_ids
    agents, table = [list(scenario.tracks).index(name) for name in names], scenario.table
    history, valid = (own[agents] for own in table.sample(time + np.arange(1 - PAST, 1) / 10, known_until=time))
    future, future_valid = (own[agents] for own in table.sample(time + np.arange(1, FUTURE + 1) / 10))
    local = (future[..., :2] - history[:, -1:, :2]) @ (1, 1j) * np.exp(-1j * history[:, -1:, 3])
    centres = [lane.centre for lane in scenario.graph.lanes.values() if not lane.bike_lane]
    lines = np.array([own.at(np.linspace(0, own.length, POINTS)) for own in centres]).reshape(-1, POINTS, 2)
    lines = lines[np.linalg.norm(lines - history[0, -1, :2], axis=-1).min(1).argsort()[:LINES]]
    return {
        "history": padded(history, AGENTS),
        "valid": padded(valid, AGENTS),
        "sizes": padded(table.sizes[agents], AGENTS),
        "kinds": padded(table.kinds[agents], AGENTS),
        "centre_lines": padded(lines, LINES),
        "centre_lines_valid": padded(np.ones(len(lines), bool), LINES),
        "route": padded(np.where(future_valid[0, :, None], future[0, :, :2], np.nan), FUTURE),
        "future": padded(np.stack([local.real, local.imag], -1), AGENTS),
        "future_valid": padded(future_valid, AGENTS),
    }


def main(source: str, path: str, per_scenario: str = "16") -> None:
    """Cut the windows, and write them."""
    sampling = Sampling(standing_share=0.2, windows_per_scenario=int(per_scenario), parked_egos=False)
    scenarios = (scenario for _, scenario in list_source(source, "train", generated_count=11).read())
    torch.save([window(own, *when) for own in scenarios for when in choose_windows(own, sampling)], path)


if __name__ == "__main__":
    main(*sys.argv[1:])
