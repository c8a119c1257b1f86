"""Planning step after step, in the coordinates of the map."""

import numpy as np
import torch
from torch import nn

from ijp_torch.core.errors import InputError
from ijp_torch.planning.pair import Planner
from ijp_torch.world.dynamics import drive, recent_inputs
from ijp_torch.world.route import Route
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import SceneConfig, make_scene

_FALLBACK_BRAKING = 4.0


class Pilot:
    """A predictor and a planner, which remember their last plan."""

    def __init__(self, predictor: nn.Module, planner: Planner, config: SceneConfig, device: str = "cpu") -> None:
        self._predictor, self._planner, self.config, self._device = predictor.eval(), planner, config, device
        self._last: tuple[float, np.ndarray] | None = None

    def plan(self, seen: Scenario, ego: str, time: float, route: Route, clock: float) -> tuple[np.ndarray, str]:
        """Rows of (x, y, speed, heading) from one step ahead on; and, if they only brake, why there was no plan.

        Args:
            clock: Seconds from any fixed instant. It tells how old the last plan is.
        """
        scene = make_scene(seen, ego, time, self.config, route=route).to(self._device)
        frame, last, previous, self._last = scene.frames[0], self._last, None, None
        if last is not None:
            steps = round(clock - last[0], 6) / scene.dt
            previous = torch.from_numpy(frame.to_local(_shifted(last[1], steps)))[None].to(self._device)
        try:
            plan = self._planner(scene, self._predictor(scene), previous)
            failure = "" if plan.ok[0] and plan.ego.isfinite().all() else f"status {int(plan.status[0])}"
        except InputError:
            raise
        except Exception as error:  # whatever a user's planner raises, the drive goes on
            failure = f"{type(error).__name__}: {error}"
        states = frame.to_world((_braking(scene) if failure else plan.ego)[0].cpu().numpy())
        self._last = None if failure else (clock, states)
        return states, failure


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
