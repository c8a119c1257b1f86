"""One recording, in the coordinates of its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.lanes import Lane
from ijp_torch.world.tracks import Track, TrackTable


@dataclass(frozen=True, eq=False)
class PlanningProblem:
    """A vehicle that has a start and perhaps a goal, but no recorded motion."""

    start: Track
    goal_lanes: tuple[str, ...] = ()
    goal_point: np.ndarray | None = None
    deadline: float | None = None
    """The last instant at which the goal counts."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """Tracks and a map, in float64. Every reader ends here."""

    name: str
    frame_step: float
    """Seconds between the recorded frames."""
    tracks: Mapping[str, Track]
    lanes: Mapping[str, Lane] = field(default_factory=dict)
    problems: Mapping[str, PlanningProblem] = field(default_factory=dict)
    ego: str | None = None
    """The track or planning problem that the file itself is about."""
    areas: tuple[np.ndarray, ...] = ()
    """Outlines of drivable ground besides the lanes."""
    crossings: tuple[np.ndarray, ...] = ()
    """Outlines of pedestrian crossings that are not lanes of the file. They are only drawn."""
    routes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For tracks whose route the file gives, its lanes."""
    present: float | None = None
    """The instant at which the file's own task starts, if it names one."""
    future_withheld: bool = False
    """Whether the recording stops at `present`, as in a test split."""
    notes: tuple[str, ...] = ()
    """What the file holds that is not used."""
    goals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For tracks whose goal the file gives, the lanes that hold it. They count in the route's last block."""

    def __post_init__(self) -> None:
        if not 0 < self.frame_step < np.inf:
            raise InputError(f"the time step is {self.frame_step}; it must be above 0")
        if any(area.ndim != 2 or area.shape[1] != 2 or len(area) < 3 for area in (*self.areas, *self.crossings)):
            raise InputError("an area needs three or more points")
        if self.ego is not None:
            self.track(self.ego)

    def require_future(self) -> None:
        """Refuse a recording that has nothing to compare a plan with."""
        if self.future_withheld:
            raise InputError(f"{self.name}: its future is withheld, as in a test split, so it serves `ijp plan` only")

    @cached_property
    def graph(self) -> LaneGraph:
        """The lane graph."""
        return LaneGraph(self.lanes)

    @cached_property
    def table(self) -> TrackTable:
        """The tracks and then the starts of the planning problems, for resampling."""
        starts = [problem.start for problem in self.problems.values()]
        return TrackTable([*self.tracks.values(), *starts], self.frame_step)

    def with_tracks(self, tracks: Mapping[str, Track], frame_step: float) -> "Scenario":
        """Other traffic on the same map, without building the lane graph again."""
        other = Scenario(self.name, frame_step, tracks, self.lanes, areas=self.areas, crossings=self.crossings)
        other.__dict__["graph"] = self.graph
        return other

    def with_lights(self, lit: Mapping[str, Lane]) -> "Scenario":
        """With some lanes replaced by ones that differ in their lights alone, likewise."""
        other = replace(self, lanes={**self.lanes, **lit})
        other.__dict__["graph"] = self.graph.with_lights(lit)
        return other

    def track(self, name: str) -> Track:
        """The track, or the start of the planning problem, with this id."""
        if name in self.tracks:
            return self.tracks[name]
        if name in self.problems:
            return self.problems[name].start
        known = [*self.problems, *self.tracks]
        listed = ", ".join(known[:8]) + (", ..." if len(known) > 8 else "")
        raise InputError(f"{self.name}: there is no track {name!r}; it has: {listed or 'none'}")
