"""Drawing a map and the agents on it."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Circle, Rectangle

from ijp_torch.world.lanes import Lane
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Frame
from ijp_torch.world.tracks import Kind

EGO, JOINT, FIXED, IGNORED = "#d1392b", "#1f6fc4", "#2e8b57", "#9a9a9a"
ROAD, LANE_EDGE = "#e6e6e6", "#bdbdbd"
_FOR_PEOPLE = "#f3ead0"
SIGNALS = {"red": "#e02020", "yellow": "#e8b400", "green": "#20a040"}


def draw_ground(axes: Axes, scenario: Scenario, frame: Frame) -> None:
    """Drivable areas under the lanes, and crossings on them."""
    for outlines, colour, order in ((scenario.areas, "#f3f3f3", -1), (scenario.crossings, _FOR_PEOPLE, 0.5)):
        axes.add_collection(PolyCollection([*map(frame.to_local, outlines)], facecolors=colour, zorder=order))


def draw_lanes(axes: Axes, lanes: Iterable[Lane], frame: Frame, time: float) -> None:
    """Lanes, and their stop lines in the colour of their lights, in a scene's frame."""
    lanes = list(lanes)
    outlines = [frame.to_local(lane.outline) for lane in lanes]
    fills = [ROAD if lane.drivable else _FOR_PEOPLE for lane in lanes]
    axes.add_collection(PolyCollection(outlines, facecolors=fills, edgecolors="none", zorder=0))
    axes.add_collection(PolyCollection(outlines, facecolors="none", edgecolors=LANE_EDGE, linewidths=0.5, zorder=1))
    for lane in lanes:
        if (colour := lane.signal(time)) in SIGNALS:
            axes.plot(*frame.to_local(lane.stop_line).T, color=SIGNALS[colour], linewidth=2, zorder=2)


def draw_agent(axes: Axes, state: np.ndarray, size: np.ndarray, kind: int, colour: str, ghost: bool = False) -> None:
    """A box, or a circle for a pedestrian; a ghost is only outlined."""
    x, y, _, heading = state.tolist()
    length, width = size.tolist()
    if kind == Kind.PEDESTRIAN:
        shape: Circle | Rectangle = Circle((x, y), max(length, width) / 2)
    else:
        corner = (x - length / 2, y - width / 2)
        shape = Rectangle(corner, length, width, angle=np.degrees(heading), rotation_point="center")
    shape.set(
        facecolor="none" if ghost else colour, edgecolor=colour, linewidth=0.8, alpha=0.6 if ghost else 0.9, zorder=4
    )
    axes.add_patch(shape)
