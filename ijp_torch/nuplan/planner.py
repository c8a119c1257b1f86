"""The devkit's `AbstractPlanner`."""

import logging
from typing import Any

import torch
from hydra.utils import to_absolute_path
from nuplan.planning.simulation.observation.observation_type import DetectionsTracks
from nuplan.planning.simulation.planner.abstract_planner import AbstractPlanner
from nuplan.planning.simulation.trajectory.interpolated_trajectory import InterpolatedTrajectory

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.nuplan.elements import EGO
from ijp_torch.driving.driver import Driver
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.nuplan.surroundings import Surroundings, observation
from ijp_torch.nuplan.trajectory import as_trajectory, stitched
from ijp_torch.planning.checkpoint import BUNDLED, load_checkpoint
from ijp_torch.planning.pair import untrained_pair

_log = logging.getLogger(__name__)


class IJPPlanner(AbstractPlanner):
    """Drives the ego in the devkit's simulator. Where planning fails, it brakes and logs the cause.

    Relative paths start from the folder in which the command was given, also after Hydra has left it.

    Args:
        checkpoint: A file, or the name of a bundled pair; None for the kinematic predictor.
        planner: A name as `ijp evaluate --planner` takes it.
        allow_import: Import classes that the checkpoint names. Allow it only for files that you trust.
    """

    def __init__(
        self, checkpoint: str | None = None, planner: str = "ijp", device: str = "cpu", allow_import: bool = False
    ) -> None:
        if checkpoint is not None and checkpoint not in BUNDLED:
            checkpoint = to_absolute_path(checkpoint)
        kind, _, settings = planner.partition("@")
        planner = f"{kind}@{to_absolute_path(settings)}" if settings else planner
        pair = untrained_pair() if checkpoint is None else load_checkpoint(checkpoint, allow_import=allow_import)
        self._entry, self._device = Entry.parse(planner, pair), device
        if self._entry.kind == LOG:
            raise InputError("planner log needs the recording; the devkit has its own, log_future_planner")
        self._entry.build()
        self._running: tuple[Surroundings, Driver] | None = None
        self._last: InterpolatedTrajectory | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The devkit pickles a planner for its workers and into its logs. The map stays behind."""
        return vars(self) | {"_running": None, "_last": None}

    def name(self) -> str:
        """The name in the devkit's results."""
        return type(self).__name__

    def observation_type(self) -> type:
        """Boxes, not sensor data."""
        return DetectionsTracks

    def initialize(self, initialization: Any) -> None:
        """Start a scenario."""
        predictor, planner, scene_config = self._entry.pair
        predictor.to(self._device)
        planner.to(self._device)
        driver = Driver(
            {},
            [],
            predictor=predictor,
            planner=self._entry.build(),
            scene_config=scene_config,
            ego=EGO,
            device=self._device,
        )
        self._running = Surroundings(initialization.map_api, initialization.route_roadblock_ids), driver
        self._last = None

    def compute_planner_trajectory(self, current_input: Any) -> InterpolatedTrajectory:
        """Plan from the present state, joined to the last trajectory."""
        if self._running is None:
            raise InputError("call IJPPlanner.initialize before asking for a trajectory")
        (surroundings, driver), history = self._running, current_input.history
        *past, (ego, detections) = zip(history.ego_states, history.observations, strict=True)
        if self._last is None:
            for frame in past:
                driver.observe(**observation(*frame))
        ego = stitched(ego, self._last)
        if surroundings.move_to(ego.center.array):
            driver.reroute(surroundings.route, surroundings.lanes)
        with torch.inference_mode():
            lights = surroundings.lights(current_input.traffic_light_data)
            step = driver.step(**observation(ego, detections), lights=lights)
        if step.failure:
            _log.warning("braking for want of a plan: %s", step.failure)
        self._last = as_trajectory(ego, step.trajectory, step.scene.dt)
        return self._last
