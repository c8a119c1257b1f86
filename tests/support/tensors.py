"""Scenarios as the padded tensors that the data loaders of prediction give."""

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence


def centre_lines(lanes, points=None, random=None):
    """Padded with NaN. With `points`, lanes are cut into pieces of so many that share none, each at other places."""
    lines = []
    for lane in lanes.values():
        if lane.drivable and not lane.bike_lane:
            line = lane.centre.resampled(1.0)
            cuts = [] if points is None else np.arange(random.integers(2, points), len(line) - 2, points)
            lines += [torch.tensor(piece) for piece in np.split(line, cuts)]
    order = range(len(lines)) if random is None else random.permutation(len(lines))
    return pad_sequence([lines[index] for index in order], batch_first=True, padding_value=torch.nan)[None]


def tensors_of(world, scene, **cutting):
    """The arguments of `scene_from_tensors` for a scene's agents, at 10 Hz and in the file's coordinates."""
    (frame,) = scene.frames
    agents = [list(world.tracks).index(name) for name in frame.agent_ids]
    history, valid = world.table.sample(frame.time + np.arange(-10, 1) / 10, known_until=frame.time)
    ego = world.tracks[frame.agent_ids[0]]
    return {
        "history": torch.tensor(history[agents])[None],
        "valid": torch.tensor(valid[agents])[None],
        "sizes": scene.size,
        "kinds": scene.kind,
        "centre_lines": centre_lines(world.lanes, **cutting),
        "route": torch.tensor(ego.states[ego.times > frame.time, :2])[None],
    }
