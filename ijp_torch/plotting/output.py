"""Figures as files and as pixels."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ijp_torch.core.errors import InputError
from ijp_torch.runtime.files import atomic_write

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def picture_format(path: Path) -> str:
    """The format that a file name asks for. Raises `InputError` if it is none that can be written."""
    name = path.suffix[1:].lower()
    if name not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in one of {', '.join(_FORMATS)}")
    return name


def save_figure(figure: Figure, path: Path) -> None:
    """Write a picture atomically."""
    with atomic_write(path) as draft:
        figure.savefig(draft, format=picture_format(path), dpi=110)


def to_pixels(figure: Figure) -> np.ndarray:
    """Rows of RGB bytes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def to_svg(figure: Figure) -> bytes:
    """The content of an SVG file."""
    stream = BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None})
    return stream.getvalue()


def same_size(pictures: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Pad with white to the size of the largest."""
    shape = np.max([picture.shape for picture in pictures], 0)
    return [np.pad(picture, [(0, more) for more in shape - picture.shape], constant_values=255) for picture in pictures]
