"""What kernels know of a call besides its arrays: `sizes`, and the planner's `config`."""

from typing import NamedTuple, cast

from ijp_torch.kernels.arrays import Settings
from ijp_torch.planning.config import PlannerConfig

FAR = 1e4
"""Stands in for the distance to something that does not exist, so that arithmetic on it stays finite [m]."""


class Sizes(NamedTuple):
    """The lengths of the dimensions that arrays are declared in, and a few switches. Steps fill in the later ones."""

    scene: int
    mode: int
    agent: int
    """Agent 0 is the ego."""
    track: int
    """The agents' predictions, and after them the ego's trajectory if that is given."""
    past: int
    piece: int
    point: int
    """Of the lanes around the ego: their pieces, and the points of each."""
    waypoint: int
    plan: int
    step: int
    """The steps of the plan, and those together with the tail's."""
    instant: int
    """One more than the steps, since the present comes first."""
    coarse: int
    coarse_in_plan: int
    """The instants at which samples are made, and those of them that are not in the tail."""
    previous: int
    given: int
    """The steps of the previous plan, and of a trajectory that the ego is held to: `plan`, or 0 without one."""
    course: int
    gap: int
    """The courses that ask for a gap."""
    ego_index: int
    """The waypoint that the ego is abreast of."""
    spacing: float
    """Of the waypoints [m]."""
    has_rules: bool
    has_forecast: bool
    scaled: int = 0
    """The steps for which the prediction has scales: `plan`, or 0."""
    foreseen: int = 0
    """The first steps of the tail, for which the prediction has accelerations."""

    threshold: int = 0
    sample: int = 0
    slot: int = 0
    keeps_distance: bool = False
    """Whether samples drop back to the gap that the ego likes, as one must that is driven as it is."""

    problem: int = 0
    egos: int = 0
    """2 if the ego has a fallback, else 1."""
    ec: int = 0
    chosen: int = 0
    """The EC agents, and those together with the fixed ones."""
    near: int = 0
    """The agents that the fallback avoids."""
    planned: int = 0
    """The bodies that the planner moves: the egos, then the EC agents."""
    pair: int = 0
    """The plan with each chosen agent, then the fallback with each near one."""
    ordered: bool = False
    """Whether the seeds say which agents go first. If not, that is read from their trajectories."""
    judging: bool = False
    """Whether a finished plan is being priced, and so every collision costs its plain penalty."""
    constraint: int = 0
    row: int = 0
    """The kinds of constraint, and their rows at one step."""
    inequality: int = 0
    """Those rows, and the bounds on the inputs."""
    place: int = 0
    """Room for so many of those rows at each step, where only some are kept."""
    linearised: int = 0
    """The problems whose QP is wanted: all, or none."""


SIZES, CONFIG = Settings(Sizes), Settings(PlannerConfig)
sizes, config = cast(Sizes, SIZES), cast(PlannerConfig, CONFIG)
