"""Pictures of the errors of prediction that cost a plan most."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from torch import Tensor

from ijp_torch.plotting.shapes import EGO, IGNORED, JOINT, draw_agent, draw_ground, draw_lanes
from ijp_torch.runtime.text import writable
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene

_TRUE, _KNOWING = "#f08c00", "#2e8b57"
_MOST_POINTS = 2000
"""More are drawn as pixels, so that the file stays small."""


def plot_error_against_regret(points: Mapping[str, Sequence[tuple[float, float]]]) -> Figure:
    """For each planner, a dot for each window's (error, regret)."""
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes, handles = figure.add_subplot(), []
    for own in points.values():
        error, regret = np.reshape(own, (-1, 2)).T
        handles.append(axes.scatter(error, regret, s=14, alpha=0.6, linewidths=0, rasterized=len(own) > _MOST_POINTS))
    axes.set_yscale("symlog", linthresh=0.1)
    axes.axhline(0, color=IGNORED, linewidth=0.6)
    axes.set(xlabel="mean error of the others' likeliest prediction [m]", ylabel="regret of the plan")
    for text in axes.legend(handles, [*map(writable, points)], frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def draw_regret(
    scenario: Scenario, scene: Scene, predicted: Tensor, truth: Tensor, plans: Sequence[Tensor], blamed: Sequence[int]
) -> Figure:
    """One window. Outlines are where the `blamed` agents and the ego end.

    Args:
        predicted: (agent, time, 4), as is `truth`.
        plans: The ego's states for the prediction, and for the true futures.
    """
    frame, now, sizes = scene.frames[0], scene.state[0].numpy(), scene.size[0].numpy()
    figure = Figure(figsize=(10.5, 4.2), layout="constrained")
    axes = figure.add_subplot(xticks=[], yticks=[])
    draw_ground(axes, scenario, frame)
    draw_lanes(axes, scenario.lanes.values(), frame, frame.time)
    shown = [np.zeros((1, 2))]

    def draw_way(agent: int, states: Tensor, colour: str, style: str, matters: bool) -> None:
        way = np.vstack([now[agent], states.float().numpy()])
        axes.plot(*way[:, :2].T, style, color=colour, linewidth=1.8 if matters else 0.6, zorder=5)
        if matters:
            draw_agent(axes, way[-1], sizes[agent], int(scene.kind[0, agent]), colour, ghost=True)
            shown.append(way[:, :2])

    for agent, name in enumerate(frame.agent_ids):
        colour = EGO if agent == 0 else JOINT if agent in blamed else IGNORED
        draw_agent(axes, now[agent], sizes[agent], int(scene.kind[0, agent]), colour)
        if agent > 0:
            draw_way(agent, truth[agent], _TRUE, "-", agent in blamed)
            draw_way(agent, predicted[agent], "black", "--", agent in blamed)
            place = float(now[agent, 0]), float(now[agent, 1] + 1.3)
            axes.text(*place, writable(name), fontsize=9, ha="center", clip_on=True, parse_math=False, zorder=8)
    draw_way(0, plans[1], _KNOWING, "-", True)
    draw_way(0, plans[0], EGO, "-", True)
    low, high = np.concatenate(shown).min(0) - 7, np.concatenate(shown).max(0) + 7
    (x, y), half = (low + high) / 2, max((high - low)[0] / 2, 1.35 * (high - low)[1])
    axes.set(xlim=(x - half, x + half), ylim=(y - half / 2.7, y + half / 2.7), aspect="equal")
    legend = {"plan": EGO, "plan for the true futures": _KNOWING, "true futures": _TRUE}
    handles = [Line2D([], [], color=colour, label=label) for label, colour in legend.items()]
    handles.append(Line2D([], [], color="black", linestyle="--", label="likeliest prediction"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure
