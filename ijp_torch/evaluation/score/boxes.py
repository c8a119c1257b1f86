"""Boxes as arrays: states are (x, y, speed, heading) and sizes (length, width)."""

import numpy as np
import torch

from ijp_torch.world.geometry import box_gap


def forward(states: np.ndarray) -> np.ndarray:
    """Unit vectors along the headings."""
    return np.stack([np.cos(states[..., 3]), np.sin(states[..., 3])], -1)


def advanced(states: np.ndarray, distance: np.ndarray | float) -> np.ndarray:
    """States moved along their headings."""
    position = states[..., :2] + np.asarray(distance)[..., None] * forward(states)
    return np.concatenate([position, np.broadcast_to(states[..., 2:], position.shape)], -1)


def corners(states: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Front left, front right, rear right and rear left, for one size."""
    ahead = forward(states)[..., None, :]
    along, across = (size / 2 * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])).T[..., None]
    return states[..., None, :2] + along * ahead + across * ahead[..., ::-1] * (-1, 1)


def gaps(first: np.ndarray, first_size: np.ndarray, second: np.ndarray, second_size: np.ndarray) -> np.ndarray:
    """`box_gap` for arrays: zero where boxes touch, and negative where they overlap."""
    return box_gap(
        *(torch.tensor(part, dtype=torch.float64) for part in (first, first_size, second, second_size))
    ).numpy()
