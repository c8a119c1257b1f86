"""Polylines in the coordinates of a file."""

import math

import numpy as np

_SAME_POINT = 1e-6


def wrap(angle: np.ndarray | float) -> np.ndarray:
    """The same direction in [-pi, pi)."""
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def thinned(points: np.ndarray, spacing: float) -> np.ndarray:
    """The first point, and each later one that is `spacing` from the last one kept. It drops standing jitter."""
    kept = [points[0]]
    for point in points[1:]:
        if np.hypot(*(point - kept[-1])) >= spacing:
            kept.append(point)
    return np.array(kept)


class Polyline:
    """A curve through points, addressed by arc length, that continues straight beyond both ends."""

    def __init__(self, points: np.ndarray) -> None:
        """Repeated points are dropped. Raises `ValueError` if fewer than two remain."""
        points = np.asarray(points, np.float64)
        self.kept = np.concatenate([[True], np.hypot(*np.diff(points, axis=0).T) > _SAME_POINT])
        """Which of the given points are in `points`."""
        if self.kept.sum() < 2:
            raise ValueError("a polyline needs two distinct points")
        self.points = points[self.kept]
        steps = np.diff(self.points, axis=0)
        self._lengths = np.hypot(*steps.T)
        self._tangents = steps / self._lengths[:, None]
        self.stations = np.concatenate([[0.0], self._lengths.cumsum()])
        """Arc length at each point."""
        self.length = float(self.stations[-1])

    def at(self, station: np.ndarray | float) -> np.ndarray:
        """The points at some arc lengths."""
        segment = self.stations[1:-1].searchsorted(station)
        return self.points[segment] + (station - self.stations[segment])[..., None] * self._tangents[segment]

    def heading(self, station: np.ndarray | float, window: float = 2.0) -> np.ndarray:
        """Direction of the chord of length `window` around some arc lengths, which hides small kinks."""
        chord = self.at(station + window / 2) - self.at(station - window / 2)
        return np.asarray(np.arctan2(chord[..., 1], chord[..., 0]))

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Arc length and signed offset (left positive) of points. Arc lengths run past both ends."""
        offsets = points[..., None, :] - self.points[:-1]
        along = offsets[..., 0] * self._tangents[:, 0] + offsets[..., 1] * self._tangents[:, 1]
        across = offsets[..., 1] * self._tangents[:, 0] - offsets[..., 0] * self._tangents[:, 1]
        beyond = along - np.minimum(np.maximum(along, 0.0), self._lengths)
        segment = (beyond**2 + across**2).argmin(-1)
        along, across = (np.take_along_axis(part, segment[..., None], -1)[..., 0] for part in (along, across))
        return np.asarray(self.stations[segment] + along), across

    def project_point(self, point: np.ndarray) -> tuple[float, float]:
        """`project` for one point, in a fraction of the time."""
        (x, y), (cos, sin) = (point - self.points[:-1]).T, self._tangents.T
        along, across = x * cos + y * sin, y * cos - x * sin
        segment = np.hypot(along - np.minimum(np.maximum(along, 0.0), self._lengths), across).argmin()
        return float(self.stations[segment] + along[segment]), float(across[segment])

    def heading_at(self, station: float, window: float = 2.0) -> float:
        """`heading` at one arc length, likewise."""
        (x0, y0), (x1, y1) = self.at(np.array([station - window / 2, station + window / 2])).tolist()
        return math.atan2(y1 - y0, x1 - x0)

    def resampled(self, spacing: float) -> np.ndarray:
        """Evenly spaced points from end to end, at most `spacing` apart."""
        return self.at(np.linspace(0.0, self.length, int(np.ceil(self.length / spacing - 1e-6)) + 1))
