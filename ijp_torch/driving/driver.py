"""Planning step after step, in the coordinates of the caller's simulator."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ijp_torch.core.errors import InputError
from ijp_torch.driving.controller import Controller
from ijp_torch.driving.history import History, seconds_between
from ijp_torch.driving.models import Models, Outcome
from ijp_torch.driving.observation import Observation, checked_observation
from ijp_torch.driving.road import Road
from ijp_torch.planning.pair import Planner
from ijp_torch.planning.plan import Plan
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
_ARGUMENTS = ("time", "agents", "sizes", "kinds", "lights")


@dataclass(frozen=True, eq=False)
class Step:
    """What to do now."""

    trajectory: np.ndarray
    """Rows of (x, y, speed, heading) in the caller's coordinates, `scene.dt` apart, from one such step ahead on."""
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


class Driver:
    """Drives one vehicle in any simulator: give it a map and a route, then call `step` with what is seen now.

    Args:
        lanes: The map, by lane id; or a `Scenario`, for its map. Ids may be of any type.
        route: Ids of the lanes to pass, in order. With none, the ego follows the road.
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
    ) -> None:
        self._road, self._ego = Road(lanes, route), str(ego)
        self._models = Models(checkpoint, predictor, planner, scene_config, device, allow_import)
        self.reset()

    def reset(self) -> None:
        """Forget all that was seen and planned, for a new episode on the same route."""
        self._road.restart()
        self._history = History(self._models.config)
        self._last: tuple[float, np.ndarray] | None = None
        self._controller = Controller(self._models.limits)

    def reroute(self, route: Iterable[Any], lanes: Mapping[Any, Lane] | None = None) -> None:
        """Go on along another route, perhaps on another part of the map. What was seen and planned is kept."""
        self._road = Road(self._road.mapped if lanes is None else lanes, route)

    def observe(
        self,
        time: float,
        agents: Mapping[Any, Any],
        sizes: Mapping[Any, Any] | None = None,
        kinds: Mapping[Any, Kind | str] | None = None,
    ) -> None:
        """Add to the history without planning, as for the moments before the first step. The ego may be absent."""
        self._history.add(self._in_order(checked_observation(time, agents, sizes, kinds)))

    def step(
        self,
        time: float,
        agents: Mapping[Any, Any],
        sizes: Mapping[Any, Any] | None = None,
        kinds: Mapping[Any, Kind | str] | None = None,
        lights: Mapping[Any, str] | None = None,
    ) -> Step:
        """Plan from what is seen now. Bad input raises `InputError` and changes nothing.

        Args:
            time: Seconds from any fixed instant; later than at the last call.
            agents: x, y, speed and heading of the box centre of everyone there now, the ego included, by id.
            sizes: Length and width by id; by default the usual ones. They are remembered while the agent is there.
            kinds: A `Kind` or its name by id; by default a vehicle. They are remembered likewise.
            lights: `red`, `yellow`, `green` or `off` by lane id, for this step. They stand at the lane's
                `stop_point`, else at its end. Any other lane shows what its own `TrafficLight` does.
        """
        return self._step_all([self], [self._checked(time, agents, sizes, kinds, lights)])[0]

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
                    raise InputError("it must be a mapping of time, agents, and perhaps sizes, kinds and lights")
                checked.append(driver._checked(*map(given.get, _ARGUMENTS)))
            except InputError as error:
                raise InputError(f"observation {number}: {error}") from error
        return Driver._step_all(drivers, checked)

    @staticmethod
    def _step_all(drivers: Sequence["Driver"], checked: Sequence[tuple[Observation, dict[str, Colour]]]) -> list[Step]:
        batches: dict[tuple, list[tuple[Driver, Scene, Any]]] = {}
        for driver, (seen, colours) in zip(drivers, checked, strict=True):
            scene = driver._scene(seen, colours)
            previous = driver._previous(scene)
            # A planner takes a last plan for all of a batch or for none.
            batches.setdefault((driver._models.batch_key, previous is None), []).append((driver, scene, previous))
        steps: dict[Driver, Step] = {}
        for (_, fresh), members in batches.items():
            together, scenes, lasts = zip(*members, strict=True)
            outcomes = together[0]._models.plan(scenes, None if fresh else torch.stack(lasts))
            steps |= {driver: driver._act(outcome) for driver, outcome in zip(together, outcomes, strict=True)}
        return [steps[driver] for driver in drivers]

    def _checked(
        self, time: Any, agents: Any, sizes: Any, kinds: Any, lights: Any
    ) -> tuple[Observation, dict[str, Colour]]:
        seen = self._in_order(checked_observation(time, agents, sizes, kinds))
        if self._ego not in seen.rows:
            raise InputError(f"the ego, {self._ego!r}, is not among the agents; give its id as Driver(..., ego=...)")
        kind = seen.kinds.get(self._ego, self._history.kind(self._ego))
        if kind not in (Kind.VEHICLE, Kind.CYCLIST):
            raise InputError(f"the ego's kind is {kind.name.lower()}; it must be vehicle or cyclist")
        return seen, self._road.checked_lights(lights)

    def _in_order(self, seen: Observation) -> Observation:
        latest = self._history.latest
        if latest is not None and seconds_between(latest.time, seen.time) <= 0:
            raise InputError(
                f"the time must advance, but goes from {latest.time} s to {seen.time} s; call reset() for a new episode"
            )
        return seen

    def _scene(self, seen: Observation, colours: dict[str, Colour]) -> Scene:
        own = seen.rows[self._ego]
        seen.states[own] = self._controller.observe(seen.time, seen.states[own])
        self._history.add(seen)
        self._road.show(colours)
        config = self._models.config
        recording = self._road.map.with_tracks(self._history.tracks(), config.dt)
        scene = make_scene(recording, self._ego, seen.time, config, route=self._road.route, dtype=self._models.dtype)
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

    def _act(self, outcome: Outcome) -> Step:
        scene, plan, failure = outcome
        (frame,) = scene.frames
        local = _braking(scene) if plan is None or failure else plan.ego
        trajectory = frame.to_world(local[0].cpu().double().numpy().round(_DECIMALS))
        self._last = None if failure else (frame.time, trajectory.copy())
        control = self._controller.command(trajectory, scene.dt, frame.heading, self._history.size(self._ego)[0])
        return Step(trajectory, *control, failure, plan, scene)


def _shifted(plan: np.ndarray, steps: float) -> np.ndarray:
    """The plan some steps later, continued in a straight line."""
    plan = np.column_stack([plan[:, :3], np.unwrap(plan[:, 3])])
    position = np.arange(len(plan)) + steps
    index = np.clip(position.astype(int), 0, max(len(plan) - 2, 0))
    later = plan[index] + (position - index)[:, None] * (plan[np.minimum(index + 1, len(plan) - 1)] - plan[index])
    later[:, 2] = later[:, 2].clip(0)
    return later


def _braking(scene: Scene) -> torch.Tensor:
    """Along the ego's present arc."""
    state, yaw_rate = scene.state[:, 0], recent_inputs(scene.history, scene.history_valid, scene.dt)[:, 0, 1:]
    times = scene.dt * torch.arange(scene.horizon, device=state.device)
    left = (1 - _FALLBACK_BRAKING * times / state[:, 2:3].clamp(min=0.1)).clamp(min=0)
    return drive(state, torch.full_like(left, -_FALLBACK_BRAKING), yaw_rate * left, scene.dt, scene.kind[:, 0])
