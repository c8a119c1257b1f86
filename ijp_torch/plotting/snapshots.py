"""An episode as a grid of moments."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from ijp_torch.plotting.shapes import EGO, IGNORED, JOINT, draw_agent, draw_lanes
from ijp_torch.world.lanes import Lane
from ijp_torch.world.scene import Frame
from ijp_torch.world.tracks import Kind

_HALF_VIEW = np.array([32.0, 14.0])


def plot_snapshots(
    lanes: Iterable[Lane],
    times: np.ndarray,
    states: np.ndarray,
    present: np.ndarray,
    sizes: np.ndarray,
    kinds: np.ndarray,
    own: int,
    rows: int = 3,
) -> Figure:
    """Three moments a row, evenly spaced and centred on track `own`. States are (frame, track, 4)."""
    figure, lanes = Figure(figsize=(15, 2.45 * rows), layout="constrained"), list(lanes)
    frames = np.linspace(0, len(times) - 1, 3 * rows).round().astype(int)
    for axes, frame in zip(figure.subplots(rows, 3, squeeze=False).flat, frames, strict=True):
        x, y, speed, _ = states[frame, own].tolist()
        camera = Frame("", float(times[frame]), (), x, y, 0.0)
        draw_lanes(axes, lanes, camera, camera.time)
        axes.plot(*camera.to_local(states[: frame + 1, own, :2]).T, color=EGO, linewidth=0.8)
        local = camera.to_local(states[frame])
        for track in np.flatnonzero(present[frame] & (np.abs(local[:, :2]) < _HALF_VIEW + sizes[:, :1]).all(1)):
            colour = EGO if track == own else IGNORED if kinds[track] == Kind.STATIC else JOINT
            draw_agent(axes, local[track], sizes[track], kinds[track], colour)
        (left, bottom), (right, top) = -_HALF_VIEW, _HALF_VIEW
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xticks=[], yticks=[])
        axes.set_title(f"{camera.time:.1f} s, {speed:.1f} m/s", fontsize=9)
    return figure
