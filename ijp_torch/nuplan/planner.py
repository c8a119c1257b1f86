"""The devkit's `AbstractPlanner`."""

import logging
from typing import Any

import numpy as np
import torch
from nuplan.common.actor_state.ego_state import EgoState
from nuplan.common.actor_state.state_representation import StateSE2, StateVector2D, TimePoint
from nuplan.planning.simulation.observation.observation_type import DetectionsTracks
from nuplan.planning.simulation.planner.abstract_planner import AbstractPlanner
from nuplan.planning.simulation.trajectory.interpolated_trajectory import InterpolatedTrajectory

from ijp_torch.datasets.nuplan.elements import EGO
from ijp_torch.errors import InputError
from ijp_torch.evaluation.closed_loop.pilot import Pilot
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.nuplan.surroundings import Surroundings, course_state
from ijp_torch.planning.pair import untrained_pair
from ijp_torch.training.checkpoint import load_checkpoint

_HORIZON = 8.0
"""nuPlan's rules ask for this. Beyond its own horizon a plan goes straight on [s]."""

_log = logging.getLogger(__name__)


class IJPPlanner(AbstractPlanner):
    """Drives the ego in the devkit's simulator. Where planning fails, it brakes and logs the cause.

    Args:
        checkpoint: A file, `bundled` or `bundled-two-stage`; None for the kinematic predictor.
        planner: A name as `ijp evaluate --planner` takes it.
        allow_import: Import classes that the checkpoint names. Allow it only for files that you trust.
    """

    def __init__(
        self, checkpoint: str | None = None, planner: str = "ijp", device: str = "cpu", allow_import: bool = False
    ) -> None:
        pair = untrained_pair() if checkpoint is None else load_checkpoint(checkpoint, allow_import=allow_import)
        self._entry, self._device = Entry.parse(planner, pair), device
        if self._entry.kind == LOG:
            raise InputError("planner log needs the recording; the devkit has its own, log_future_planner")
        self._entry.build()
        self._running: tuple[Surroundings, Pilot] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The devkit pickles a planner for its workers and into its logs. The map stays behind."""
        return vars(self) | {"_running": None}

    def name(self) -> str:
        """The name in the devkit's results."""
        return type(self).__name__

    def observation_type(self) -> type:
        """Boxes, not sensor data."""
        return DetectionsTracks

    def initialize(self, initialization: Any) -> None:
        """Start a scenario."""
        predictor, planner, scene_config = self._entry.pair
        predictor.to(self._device), planner.to(self._device)
        pilot = Pilot(predictor, self._entry.build(), scene_config, self._device)
        self._running = Surroundings(initialization.map_api, initialization.route_roadblock_ids), pilot

    def compute_planner_trajectory(self, current_input: Any) -> InterpolatedTrajectory:
        """Plan from the present state."""
        if self._running is None:
            raise InputError("call IJPPlanner.initialize before asking for a trajectory")
        (surroundings, pilot), ego = self._running, current_input.history.ego_states[-1]
        seen, time = surroundings.observe(current_input, pilot.config.history * pilot.config.dt)
        with torch.inference_mode():
            plan, failure = pilot.plan(seen, EGO, time, surroundings.route, clock=ego.time_us / 1e6)
        if failure:
            _log.warning("braking for want of a plan: %s", failure)
        return _trajectory(ego, np.vstack([course_state(ego), plan]), pilot.config.dt)


def _trajectory(ego: Any, plan: np.ndarray, dt: float) -> InterpolatedTrajectory:
    """The rear axle's poses. It trails the planned centre, and the body turns towards the centre's course."""
    vehicle, heading, states = ego.car_footprint.vehicle_parameters, ego.center.heading, [ego]
    arm = vehicle.rear_axle_to_center
    for step in range(1, int(np.ceil(_HORIZON / dt)) + 1):
        x, y, speed, course = plan[min(step, len(plan)) - 1]
        distance = dt * max(speed, 0.0)
        x, y = np.array([x, y]) + max(step - len(plan) + 1, 1) * distance * np.array([np.cos(course), np.sin(course)])
        slip = 2 * np.arctan(np.tan((course - heading) / 2) * np.exp(-distance / arm))
        heading, speed = course - slip, max(plan[min(step, len(plan) - 1), 2], 0.0)
        states.append(
            EgoState.build_from_rear_axle(
                StateSE2(x - arm * np.cos(heading), y - arm * np.sin(heading), heading),
                StateVector2D(speed * np.cos(slip), 0.0),
                StateVector2D(0.0, 0.0),
                np.arctan(vehicle.wheel_base / arm * np.tan(slip)),
                TimePoint(ego.time_us + round(1e6 * dt * step)),
                vehicle,
            )
        )
    return InterpolatedTrajectory(states)
