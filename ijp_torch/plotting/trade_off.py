"""Success against the braking that it imposes on others."""

from collections.abc import Mapping
from itertools import cycle

from matplotlib.figure import Figure

_MARKERS = "osD^vPX"


def plot_trade_off(points: Mapping[str, tuple[float | None, float | None]]) -> Figure:
    """One point of (imposed braking, success) for each planner that has both."""
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes, marks, names = figure.subplots(), [], []
    for (name, (braking, success)), marker in zip(points.items(), cycle(_MARKERS), strict=False):
        if braking is not None and success is not None:
            marks += axes.plot(braking, success, marker, markersize=9, clip_on=False)
            names.append(name)
    widest = max([0.5, *(braking or 0.0 for braking, _ in points.values())])
    axes.set(xlim=(0, 1.15 * widest), ylim=(0, 1.03), xlabel="Imposed braking [m/s²]", ylabel="Success")
    axes.set_title("Up and to the left is better", fontsize=10)
    axes.grid(alpha=0.3)
    for text in figure.legend(marks, names, loc="outside right upper").get_texts():
        text.set_parse_math(False)
    return figure
