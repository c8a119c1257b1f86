"""Planning step after step, in the coordinates of the caller's simulator."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ijp_torch.core.errors import InputError
from ijp_torch.driving.controller import Controller
from ijp_torch.driving.history import History
from ijp_torch.driving.models import Models, Outcome, Revision
from ijp_torch.driving.observation import Observation, checked_observation, seconds_between
from ijp_torch.driving.road import Road
from ijp_torch.driving.standstill import Brakes
from ijp_torch.planning.config import Limits
from ijp_torch.planning.pair import Planner
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import drive, recent_inputs
from ijp_torch.world.lanes import Colour, Lane
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind
from ijp_torch.world.windows import SceneConfig, make_scene

_FALLBACK_BRAKING = 4.0
"""Without a plan [m/s^2]."""
_DECIMALS = 5
"""Trajectories are rounded to this in the ego's frame. The digits beyond depend on the batch."""
_ARGUMENTS = ("time", "agents", "sizes", "kinds", "lights", "elevations", "limits")


@dataclass(frozen=True, eq=False)
class Step:
    """What to do now."""

    trajectory: np.ndarray
    """Rows of (x, y, speed, heading) in the caller's coordinates, `scene.dt` apart, from one such step ahead on.
    It is the plan's, unless that only rolls out from a speed that is noise: then it is at rest."""
    acceleration: float
    """To hold until the next step [m/s^2]."""
    steering: float
    """The angle of the front wheels, positive to the left [rad]."""
    failure: str
    """Empty; or why there is no usable plan, in which case the trajectory and the control brake."""
    plan: Plan | None = field(repr=False)
    """A batch of one, in the frame of `scene`. None if the planner raised."""
    scene: Scene = field(repr=False)
    """What was planned. `scene.frames[0]` has the ids of the plan's agents, and `to_world`."""
    prediction: Prediction | None = field(default=None, repr=False)
    """What it was planned for. None if the predictor or the planner raised."""
    arrived: bool = False
    """Whether the ego stands at the driver's goal."""


class _Report(NamedTuple):
    """The arguments of a step, checked."""

    seen: Observation
    colours: dict[str, Colour]
    models: Models
    """Within the vehicle's limits."""


class Driver:
    """Drives one vehicle in any simulator: give it a map and a route, then call `step` with what is seen now.

    Args:
        lanes: The map, by lane id; or a `Scenario`, for its map. Ids may be of any type.
        route: Ids of the lanes to pass, in order. With none, the ego follows the road.
        goal: (x, y) on the route. The ego comes to rest with its centre abreast of it, and stays there.
        checkpoint: A file, or the name of a bundled pair. It supplies whichever of the next three is not
            given. Without it they are the kinematic predictor, `JointPlanner()` and `SceneConfig()`.
        planner: A `JointPlanner`, or any function of (scene, prediction, previous) that returns a `Plan`.
        ego: The id of the driven vehicle among the agents.
        device: Where to predict and plan. A module that is elsewhere is copied, not moved.
        allow_import: Import classes that the checkpoint names. Allow it only for files that you trust.
    """

    def __init__(
        self,
        lanes: Mapping[Any, Lane] | Scenario,
        route: Iterable[Any],
        *,
        checkpoint: str | PathLike[str] | None = None,
        predictor: nn.Module | None = None,
        planner: Planner | None = None,
        scene_config: SceneConfig | None = None,
        ego: Hashable = "ego",
        device: str | torch.device = "cpu",
        allow_import: bool = False,
        goal: Sequence[float] | None = None,
    ) -> None:
        self._road, self._ego = Road(lanes, route, goal), str(ego)
        self._models = Models(checkpoint, predictor, planner, scene_config, device, allow_import)
        self._revision: Revision | None = None
        self.reset()

    def reset(self) -> None:
        """Forget all that was seen and planned, for a new episode on the same route."""
        self._road.restart()
        self._history = History(self._models.config, self._ego)
        self._last: tuple[float, np.ndarray] | None = None
        self._controller = Controller(self._models.limits)
        self._brakes = Brakes()
        self._has_stepped = False

    def reroute(
        self, route: Iterable[Any], lanes: Mapping[Any, Lane] | None = None, *, goal: Sequence[float] | None = None
    ) -> None:
        """Go on along another route, to its own goal if any, perhaps on another part of the map.

        What was seen and planned is kept.
        """
        self._road = Road(self._road.mapped if lanes is None else lanes, route, goal)

    def observe(
        self,
        time: float,
        agents: Mapping[Any, Any],
        sizes: Mapping[Any, Any] | None = None,
        kinds: Mapping[Any, Kind | str] | None = None,
        *,
        lights: Mapping[Any, str] | None = None,
        elevations: Mapping[Any, float] | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        """Add to the history without planning, as for the moments before the first step. The ego may be absent.

        It takes all that `step` takes, though the last three arguments matter only to a plan.
        """
        self._history.add(self._in_order(checked_observation(time, agents, sizes, kinds, elevations)))

    def step(
        self,
        time: float,
        agents: Mapping[Any, Any],
        sizes: Mapping[Any, Any] | None = None,
        kinds: Mapping[Any, Kind | str] | None = None,
        lights: Mapping[Any, str] | None = None,
        *,
        elevations: Mapping[Any, float] | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> Step:
        """Plan from what is seen now. Bad input raises `InputError` and changes nothing.

        Args:
            time: Seconds from any fixed instant; later than at the last call.
            agents: x, y, speed and heading of the box centre of everyone there now, the ego included, by id.
            sizes: Length and width by id; by default the usual ones. They are remembered while the agent is there.
            kinds: A `Kind` or its name by id; by default a vehicle. They are remembered likewise.
            lights: `red`, `yellow`, `green`, `off`, `give_way` or `stop` by lane id, for this step. They stand at the
                lane's `stop_point`, else at its end. Any other lane shows what its own `TrafficLight` does.
            elevations: The height of the ground beneath agents by id, for this step; by default that of their lanes.
                Who passes over the ego's path or beneath it is left out of the scene.
            limits: What the vehicle can do in this step: any of `max_speed`, `max_acceleration`, `max_braking` and
                `max_steering`. Each replaces the planner's own `Limits` if it is lower.
        """
        return self._step_all([self], [self._checked(time, agents, sizes, kinds, lights, elevations, limits)])[0]

    @staticmethod
    def step_batch(drivers: Sequence["Driver"], observations: Sequence[Mapping[str, Any]]) -> list[Step]:
        """Step many episodes. Each gets the step that it would get alone, and one's failure harms no other.

        Drivers that share a predictor and a planner are planned as one batch. Their maps may differ.

        Args:
            observations: For each driver, the arguments of `step` by name.
        """
        if len(drivers) != len(observations):
            raise InputError(f"there are {len(drivers)} drivers and {len(observations)} observations")
        if len(set(drivers)) < len(drivers):
            raise InputError("a driver is in the batch twice; each episode needs its own")
        checked = []
        for number, (driver, given) in enumerate(zip(drivers, observations, strict=True)):
            try:
                if not isinstance(given, Mapping) or not {"time", "agents"} <= given.keys() <= set(_ARGUMENTS):
                    raise InputError(f"it must be a mapping of time, agents, and perhaps {', '.join(_ARGUMENTS[2:])}")
                checked.append(driver._checked(*map(given.get, _ARGUMENTS)))
            except InputError as error:
                raise InputError(f"observation {number}: {error}") from error
        return Driver._step_all(drivers, checked)

    @staticmethod
    def _step_all(drivers: Sequence["Driver"], reports: Sequence[_Report]) -> list[Step]:
        with ExitStack() as stack:
            batches: dict[tuple, list[tuple[Driver, Models, Scene, Any]]] = {}
            for driver, (seen, colours, models) in zip(drivers, reports, strict=True):
                stack.enter_context(driver._all_or_nothing())
                scene = driver._scene(seen, colours)
                previous = driver._previous(scene)
                # A planner takes a last plan for all of a batch or for none.
                key = models.batch_key, driver._revision is None, previous is None
                batches.setdefault(key, []).append((driver, models, scene, previous))
            steps: dict[Driver, Step] = {}
            for (*_, fresh), members in batches.items():
                together, (models, *_), scenes, lasts = zip(*members, strict=True)
                revisions = [driver._revision for driver in together]
                outcomes = models.plan(scenes, None if fresh else torch.stack(lasts), revisions)
                for driver, outcome in zip(together, outcomes, strict=True):
                    steps[driver] = driver._act(outcome, models.limits)
        return [steps[driver] for driver in drivers]

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a step that raises after it has begun, as when a predictor's output is refused."""
        road = self._road
        brakes = copy(self._brakes)
        before = self._history.copy(), copy(self._controller), self._last, road.route.progress, road.goal
        try:
            yield
        except BaseException:
            self._history, self._controller, self._last, road.route.progress, road.goal = before
            self._brakes = brakes
            raise

    def _checked(
        self, time: Any, agents: Any, sizes: Any, kinds: Any, lights: Any, elevations: Any, limits: Any
    ) -> _Report:
        seen = self._in_order(checked_observation(time, agents, sizes, kinds, elevations))
        if self._ego not in seen.rows:
            raise InputError(f"the ego, {self._ego!r}, is not among the agents; give its id as Driver(..., ego=...)")
        kind = seen.kinds.get(self._ego, self._history.kind(self._ego))
        if kind not in (Kind.VEHICLE, Kind.CYCLIST):
            raise InputError(f"the ego's kind is {kind.name.lower()}; it must be vehicle or cyclist")
        if not self._has_stepped:
            self._road.check_start(seen.states[seen.rows[self._ego]])
        return _Report(seen, self._road.checked_lights(lights), self._models.within(limits))

    def _in_order(self, seen: Observation) -> Observation:
        latest = self._history.latest
        if latest is not None and seconds_between(latest.time, seen.time) <= 0:
            raise InputError(
                f"the time must advance, but goes from {latest.time} s to {seen.time} s; call reset() for a new episode"
            )
        return seen

    def _scene(self, seen: Observation, colours: dict[str, Colour]) -> Scene:
        own = seen.rows[self._ego]
        self._controller.observe(seen.time, seen.states[own])
        seen.states[own, 3] = self._controller.heading(self._models.turns_about_centre)
        self._history.add(seen)
        self._road.show(colours)
        config = self._models.config
        recording = self._road.map.with_tracks(self._history.tracks(), config.dt)
        scene = make_scene(recording, self._ego, seen.time, config, route=self._road.route, dtype=self._models.dtype)
        if self._road.goal is not None:
            self._road.goal, scene = self._road.goal.shown_in(scene, self._models.stop_margin)
        return scene.to(self._models.device)

    def _previous(self, scene: Scene) -> Tensor | None:
        """What is left of the last plan, in the scene's frame."""
        if self._last is None:
            return None
        (frame,), (planned_at, trajectory) = scene.frames, self._last
        steps = float(seconds_between(planned_at, frame.time)) / scene.dt
        if steps >= scene.horizon:
            return None
        return torch.from_numpy(frame.to_local(_shifted(trajectory, steps))).to(self._models.device)

    def _act(self, outcome: Outcome, limits: Limits) -> Step:
        scene, plan, failure, prediction = outcome
        (frame,) = scene.frames
        failure = self._road.wrong_way(frame.x, frame.y, frame.heading) or failure
        self._controller.limits, self._has_stepped = limits, True
        local = _braking(scene, min(_FALLBACK_BRAKING, limits.max_braking)) if plan is None or failure else plan.ego
        trajectory = frame.to_world(local[0].cpu().double().numpy().round(_DECIMALS))
        self._last = None if failure else (frame.time, trajectory.copy())
        trajectory = self._brakes.held(trajectory, frame.to_world(np.zeros(4)), abs(float(scene.state[0, 0, 2])))
        control = self._controller.command(trajectory, scene.dt, self._history.size(self._ego)[0])
        arrived = self._road.goal is not None and self._road.goal.arrived
        return Step(trajectory, *control, failure, plan, scene, prediction, arrived)


def inform(driver: Driver, revision: Revision) -> None:
    """Let something revise a driver's predictions, for this package's evaluations. It is no part of the public face."""
    driver._revision = revision


def _shifted(plan: np.ndarray, steps: float) -> np.ndarray:
    """The plan some steps later, continued in a straight line."""
    plan = np.column_stack([plan[:, :3], np.unwrap(plan[:, 3])])
    position = np.arange(len(plan)) + steps
    index = np.clip(position.astype(int), 0, max(len(plan) - 2, 0))
    later = plan[index] + (position - index)[:, None] * (plan[np.minimum(index + 1, len(plan) - 1)] - plan[index])
    later[:, 2] = later[:, 2].clip(0)
    return later


def _braking(scene: Scene, rate: float) -> torch.Tensor:
    """Along the ego's present arc."""
    state, yaw_rate = scene.state[:, 0], recent_inputs(scene.history, scene.history_valid, scene.dt)[:, 0, 1:]
    times = scene.dt * torch.arange(scene.horizon, device=state.device)
    left = (1 - rate * times / state[:, 2:3].clamp(min=0.1)).clamp(min=0)
    return drive(state, torch.full_like(left, -rate), yaw_rate * left, scene.dt, scene.kind[:, 0])
