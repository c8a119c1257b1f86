"""The picture of one plan: a panel for each homotopy class."""

import textwrap

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType
from torch import nn

from ijp_torch.datasets.samples import Sample
from ijp_torch.planning.class_names import class_names
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.plotting.shapes import EGO, FIXED, IGNORED, JOINT, draw_agent, draw_ground, draw_lanes
from ijp_torch.prediction.interface import Prediction
from ijp_torch.runtime.text import writable
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Future, Scene

_PANEL_INCHES = 6.5
_RECORDED = "#f0a000"
_LEGEND: tuple[tuple[str, str, LineStyleType], ...] = (
    ("planned car", EGO, "-"),
    ("joint solution (EC agents)", JOINT, "-"),
    ("their prediction", "black", "--"),
    ("fixed agents' prediction", FIXED, "--"),
    ("its recording", _RECORDED, ":"),
)


def draw_plan(
    scenario: Scenario, scene: Scene, prediction: Prediction, plan: Plan, future: Future | None = None
) -> Figure:
    """The first scene of a batch, cheapest class first. Filled shapes are the present, outlines the horizon."""
    scene, prediction, plan = scene.to("cpu"), prediction.detach().to("cpu"), plan.detach().to("cpu")
    frame, classes = scene.frames[0], plan.classes
    names = class_names(scene, plan)
    slots = list(names)
    reach = classes.states[0, slots, 0, :, :2].flatten(0, 1).numpy()
    low = np.minimum(reach.min(0), 0) - (22.0, 10.0)
    high = np.maximum(reach.max(0), 0) + np.array([18.0, 10.0])
    columns = min(len(slots), 2)
    rows = -(-len(slots) // columns)
    height = _PANEL_INCHES * (high - low)[1] / (high - low)[0] + 0.6
    figure = Figure(figsize=(max(_PANEL_INCHES * columns, 10.5), height * rows + 0.9), layout="constrained")
    for number, slot in enumerate(slots):
        axes = figure.add_subplot(rows, columns, number + 1, aspect="equal", xticks=[], yticks=[])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        draw_ground(axes, scenario, frame)
        draw_lanes(axes, scenario.lanes.values(), frame, frame.time)
        _draw_class(axes, scene, prediction, plan, slot)
        title = f"{'' if number else 'chosen: '}{names[slot]} (cost {classes.cost[0, slot]:.1f})"
        axes.set_title(
            textwrap.fill(writable(title), 80), fontsize=9, weight="normal" if number else "bold", parse_math=False
        )
        if future is not None:
            axes.plot(*future.states[0, 0, future.valid[0, 0], :2].T.cpu(), ":", color=_RECORDED, zorder=7)
    handles = [Line2D([], [], color=colour, linestyle=style, label=label) for label, colour, style in _LEGEND]
    figure.legend(handles=handles[: 4 if future is None else 5], loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(writable(f"{frame.scenario}: track {frame.agent_ids[0]} at {frame.time:g} s"), parse_math=False)
    return figure


@torch.no_grad()
def draw_window(scenario: Scenario, sample: Sample, predictor: nn.Module, planner: JointPlanner) -> Figure:
    """Predict and plan one window, on the planner's device, and draw it with its recording."""
    (scene, future), like = sample, planner.weights.log_factors
    scene = scene.to(like.device).to(torch.promote_types(like.dtype, torch.float32))
    prediction = predictor(scene)
    return draw_plan(scenario, scene, prediction, planner(scene, prediction), future)


def _label(name: str) -> str:
    """For another agent. A track that is merely named `ego` must not pass for the planned car."""
    return f"id {name}" if name.lower() == "ego" else name[:8]


def _draw_class(axes: Axes, scene: Scene, prediction: Prediction, plan: Plan, slot: int) -> None:
    """The agents of the first scene, and where they go in one class."""
    classes, names = plan.classes, scene.frames[0].agent_ids
    for agent, name in enumerate(names):
        considered, joint = bool(plan.considered[0, agent]), bool(plan.joint[0, agent])
        colour = EGO if agent == 0 else JOINT if joint else FIXED if considered else IGNORED
        now, size, kind = (scene.state[0, agent].numpy(), scene.size[0, agent].numpy(), int(scene.kind[0, agent]))
        draw_agent(axes, now, size, kind, colour)
        if agent > 0 and not considered:
            continue
        planned = np.vstack([now, classes.states[0, slot, agent].numpy()])
        axes.plot(
            *planned[:, :2].T,
            "-" if agent == 0 or joint else "--",
            color=colour,
            linewidth=1.8 if agent == 0 else 1.2,
            zorder=5,
        )
        draw_agent(axes, planned[-1], size, kind, colour, ghost=True)
        if joint:
            predicted = prediction.states[0, classes.prediction_mode[0, slot], agent].float().numpy()
            axes.plot(*predicted[:, :2].T, "--", color="black", linewidth=0.7, marker=".", markevery=[-1], zorder=6)
        if agent > 0:
            label = {"fontsize": 6, "ha": "center", "va": "center", "clip_on": True, "parse_math": False, "zorder": 8}
            axes.text(float(now[0]), float(now[1]), _label(name), label, color="black" if size[0] < 2 else "white")
