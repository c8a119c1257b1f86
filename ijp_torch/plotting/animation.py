"""An episode as an animated GIF. Pillow draws it, since matplotlib takes far longer for each frame."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from ijp_torch.plotting.shapes import EGO, JOINT, LANE_EDGE, ROAD, SIGNALS
from ijp_torch.runtime.files import atomic_write
from ijp_torch.world.lanes import Lane
from ijp_torch.world.scene import Frame

_SIZE, _PIXELS_PER_METRE, _OVERSAMPLING = np.array([800, 260]), 9.0, 2
_CORNERS = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) / 2
FRAME_STRIDE = 2
_CAMERA_WINDOW = 41
"""Frames over which the ego's heading is averaged to turn the camera."""


def save_animation(
    path: Path,
    lanes: Iterable[Lane],
    times: np.ndarray,
    states: np.ndarray,
    present: np.ndarray,
    sizes: np.ndarray,
    own: int,
) -> None:
    """The camera follows track `own`. States are (frame, track, 4), in the coordinates of the lanes."""
    duration = FRAME_STRIDE * float(np.ptp(times)) / max(len(times) - 1, 1)
    save_gif(path, draw_frames(lanes, times, states, present, sizes, own), duration)


def save_gif(path: Path, pictures: list[Image.Image], seconds_each: float) -> None:
    """Write pictures atomically, as a loop."""
    first, *rest = (picture.quantize(32) for picture in pictures)
    with atomic_write(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=round(1e3 * seconds_each), loop=0)


def draw_frames(
    lanes: Iterable[Lane],
    times: np.ndarray,
    states: np.ndarray,
    present: np.ndarray,
    sizes: np.ndarray,
    own: int,
    turns: bool = True,
) -> list[Image.Image]:
    """A picture of one frame in every `FRAME_STRIDE`. A camera that `turns` keeps the ego pointing to the right."""
    lanes, pictures = list(lanes), []
    padded = np.pad(np.unwrap(states[:, own, 3]), _CAMERA_WINDOW // 2, mode="edge")
    turning = np.convolve(padded, np.full(_CAMERA_WINDOW, 1 / _CAMERA_WINDOW), "valid")
    for frame in range(0, len(times), FRAME_STRIDE):
        x, y = states[frame, own, :2].tolist()
        camera = Frame("", float(times[frame]), (), x, y, float(turning[frame]) if turns else 0.0)
        picture = Image.new("RGB", tuple(_OVERSAMPLING * _SIZE), "white")
        pen = ImageDraw.Draw(picture)
        _draw_map(pen, camera, lanes)
        for track in np.flatnonzero(present[frame]):
            x, y, _, heading = states[frame, track].tolist()
            corners = camera._replace(x=x, y=y, heading=heading).to_world(_CORNERS * sizes[track])
            pen.polygon(_pixels(camera, corners), EGO if track == own else JOINT)
        pen.text((16, 10), f"{camera.time:4.1f} s   {states[frame, own, 2]:4.1f} m/s", "black", font_size=28)
        pictures.append(picture.reduce(_OVERSAMPLING))
    return pictures


def _draw_map(pen: ImageDraw.ImageDraw, camera: Frame, lanes: list[Lane]) -> None:
    outlines = [_pixels(camera, lane.outline) for lane in lanes]
    for outline in outlines:
        pen.polygon(outline, ROAD)
    for lane, outline in zip(lanes, outlines, strict=True):
        pen.line(outline, LANE_EDGE, _OVERSAMPLING)
        if (colour := lane.signal(camera.time)) in SIGNALS:
            pen.line(_pixels(camera, lane.stop_line), SIGNALS[colour], 4 * _OVERSAMPLING)


def _pixels(camera: Frame, points: np.ndarray) -> list[float]:
    return (_OVERSAMPLING * (camera.to_local(points) * (1, -1) * _PIXELS_PER_METRE + _SIZE / 2)).ravel().tolist()
