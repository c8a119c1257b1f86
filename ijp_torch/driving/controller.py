"""The control for a vehicle that we do not know: our own control law, on a bicycle fitted to how it moves."""

from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ijp_torch.driving.bicycle_fit import DEAD_TIMES, BicycleFit
from ijp_torch.driving.observation import seconds_between
from ijp_torch.driving.vehicle import PREVIEW, Vehicle, acceleration_for, steering_angle
from ijp_torch.planning.config import Limits
from ijp_torch.world.polyline import wrap

_LONGEST_STRAY = 0.5
"""A vehicle that moved further than this from its heading was pushed or placed, and teaches nothing [rad]."""
_RECENT_STEPS, _LONGEST_HOLD = 3, 1.0
"""A command is expected to be held for the median of so many steps, and no longer than this [s]. More is a pause."""
_AT_REST = 0.01
"""A plan that is slower has stopped [m/s]."""


class _Command(NamedTuple):
    time: float
    slip: float
    steering: float
    """The tangent of the angle."""


class Controller:
    """Plans start from the present, so a wrong wheelbase, slip or dead time would carry the ego out of its lane."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._fit = BicycleFit()
        self._commands: tuple[_Command, ...] = ()
        """Those that may still matter, in order."""
        self._intervals: tuple[float, ...] = ()
        self._time, self._state = 0.0, np.zeros(4)
        """The present, as reported."""

    def observe(self, time: float, state: np.ndarray) -> None:
        """Learn from the ego's reported state."""
        before, self._time, self._state = self._state, time, state.copy()
        if not self._commands:
            return
        interval = float(seconds_between(self._commands[-1].time, time))
        self._intervals = (*self._intervals, interval)[-_RECENT_STEPS:]
        turn, (dx, dy) = float(wrap(state[3] - before[3])), state[:2] - before[:2]
        middle = before[3] + turn / 2
        along, sideways = dx * np.cos(middle) + dy * np.sin(middle), dy * np.cos(middle) - dx * np.sin(middle)
        if abs(sideways) < np.tan(_LONGEST_STRAY) * along:
            steerings = np.array([command.steering for command in self._commands])
            mean = self._durations(-DEAD_TIMES - interval, -DEAD_TIMES) @ steerings / interval
            change = [self._acting(dead).steering - self._acting(dead + interval).steering for dead in DEAD_TIMES]
            self._fit = self._fit.after(mean, np.array(change), along, sideways, turn)

    def heading(self, turns_about_centre: bool) -> float:
        """The ego's heading for a planner, such that the planned centre sets off as the real one does."""
        acting, share = self._acting(self._fit.dead_time), self._fit.slip_share
        if turns_about_centre:
            return float(self._state[3] + np.arctan(share * acting.steering))
        return float(self._state[3])

    def command(self, trajectory: np.ndarray, plan_step: float, length: float) -> tuple[float, float]:
        """The acceleration and the steering angle. It steers from where the commands under way will have led."""
        held = min(median_low(self._intervals), _LONGEST_HOLD) if self._intervals else plan_step
        dead_time, (x, y, speed, _) = self._fit.dead_time, self._state.tolist()
        length = self._fit.wheelbase(length, self.limits.wheelbase_share) / self.limits.wheelbase_share
        slip = self._acting(dead_time).slip
        vehicle = Vehicle(x, y, speed, self.heading(turns_about_centre=True) - slip, length, slip=slip)
        (waiting,) = self._durations(np.array([-dead_time]), np.zeros(1))
        for command, duration in zip(self._commands, waiting.tolist(), strict=True):
            if duration > 0:
                vehicle = replace(vehicle, slip=command.slip).moved(speed, duration)
        slip = vehicle.slip_for(trajectory, plan_step, self.limits, held, elapsed=dead_time)
        angle = steering_angle(slip, self.limits)
        stale = int((self._given_at()[1:] < -DEAD_TIMES[-1]).sum())
        self._commands = (*self._commands[stale:], _Command(self._time, slip, float(np.tan(angle))))

        # Aiming beyond the plan's stop would spread its braking over a time in which it already stands.
        stands = np.flatnonzero(np.abs(trajectory[:, 2]) < _AT_REST)
        preview = min(max(PREVIEW, held), plan_step * (stands[0] + 1) if len(stands) and speed > _AT_REST else np.inf)
        return acceleration_for(trajectory, plan_step, speed, self.limits, preview), angle

    def _given_at(self) -> np.ndarray:
        """The commands' times, from the present."""
        return -seconds_between(np.array([command.time for command in self._commands]), self._time)

    def _acting(self, ago: float) -> _Command:
        """The last command that was given more than some time ago."""
        count = int((self._given_at() < -ago - 1e-9).sum())
        return self._commands[count - 1] if count else _Command(self._time, 0.0, 0.0)

    def _durations(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """For how long each command was the latest in each of some spans, whose times count from the present."""
        changes = np.append(self._given_at(), np.inf)
        return np.diff(changes.clip(starts[:, None], ends[:, None]), axis=1)
