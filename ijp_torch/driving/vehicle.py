"""What stands between a plan and the ego's motion: a tracking controller, actuator lags and a bicycle model."""

from dataclasses import dataclass, replace

import numpy as np

from ijp_torch.planning.config import Limits
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import REAR_AXLE_SHARE

_ACCELERATION_LAG, _STEERING_LAG = 0.2, 0.05
"""First-order lags, as in nuPlan's simulator [s]."""
_PREVIEW = 0.45
"""The controller aims at the plan's speed and direction this far ahead [s]."""
_CROSS_TRACK_GAIN, _CROSS_TRACK_LENGTH = 0.5, 3.0
"""It steers to close this share of its offset from the plan over the preview, taken as at least this long [m]."""
_LARGEST_STEERING = 0.6
"""Of the front wheels [rad]."""
_STEERING_RATE, _YAW_ACCELERATION = 0.4, 0.8
"""The controller steers no faster than this in slip [rad/s], nor than gives this yaw acceleration [rad/s^2]."""


@dataclass(frozen=True)
class Vehicle:
    """A kinematic bicycle, with its position and speed taken at the box centre."""

    x: float
    y: float
    speed: float
    heading: float
    length: float
    acceleration: float = 0.0
    slip: float = 0.0
    """The angle between the heading and the centre's velocity, which the steering sets."""

    @property
    def state(self) -> np.ndarray:
        """x, y, speed, heading."""
        return np.array([self.x, self.y, self.speed, float(wrap(self.heading))])

    @property
    def course_state(self) -> np.ndarray:
        """The same with the direction of travel as heading. The centre then moves as the planner's Dubins car does."""
        return np.array([self.x, self.y, self.speed, float(wrap(self.heading + self.slip))])

    def track(self, plan: np.ndarray, plan_step: float, dt: float, limits: Limits) -> "Vehicle":
        """The vehicle `dt` later. Rows of `plan` are (x, y, speed, heading), from `plan_step` seconds ahead on."""
        return self._advance(*self.control(plan, plan_step, limits), dt)

    def control(
        self, plan: np.ndarray, plan_step: float, limits: Limits, held: float = _PREVIEW
    ) -> tuple[float, float]:
        """The acceleration and the slip with which to follow a plan.

        Args:
            held: Seconds over which the course is to turn as the plan's does on average. For steering without
                lag that is the time until the next command; the default suits the lags of `track`.
        """
        preview = max(_PREVIEW, held)  # aiming at less would overshoot
        course, times = self.heading + self.slip, plan_step * np.arange(1, len(plan) + 1)
        wanted_speed = float(np.interp(preview, times, plan[:, 2]))
        # A planned heading holds throughout the step that follows it, so it is the course half a step later.
        turn = np.interp(preview, times + plan_step / 2, np.unwrap(wrap(plan[:, 3] - course)))
        distance = preview * max(self.speed + wanted_speed, 0.0) / 2
        beside = np.cos(course) * (plan[0, 1] - self.y) - np.sin(course) * (plan[0, 0] - self.x)
        turn += _CROSS_TRACK_GAIN * beside * distance / max(distance, _CROSS_TRACK_LENGTH) ** 2
        # The course turns by the change of slip at once, and by slip / (rear axle to centre) per metre.
        rear = REAR_AXLE_SHARE * self.length
        largest = np.arctan(REAR_AXLE_SHARE / limits.wheelbase_share * np.tan(_LARGEST_STEERING))
        steady = np.clip(turn * rear / max(distance, 0.05), -largest, largest)
        covered = distance * (held / preview)
        slip = self.slip + (steady - self.slip) * covered / (covered + rear)
        acceleration = np.clip((wanted_speed - self.speed) / preview, -limits.max_braking, limits.max_acceleration)
        return float(acceleration), float(slip)

    def _advance(self, acceleration: float, slip: float, dt: float) -> "Vehicle":
        acceleration = self.acceleration + dt / (dt + _ACCELERATION_LAG) * (acceleration - self.acceleration)
        fastest = dt * min(_STEERING_RATE, _YAW_ACCELERATION * REAR_AXLE_SHARE * self.length / max(self.speed, 0.1))
        slip = self.slip + min(max(dt / (dt + _STEERING_LAG) * (slip - self.slip), -fastest), fastest)
        speed = max(self.speed + acceleration * dt, 0.0)
        distance = (self.speed + speed) / 2 * dt
        turn = distance * np.sin(slip) / (REAR_AXLE_SHARE * self.length)
        course = self.heading + slip + turn / 2
        x, y = self.x + distance * np.cos(course), self.y + distance * np.sin(course)
        return replace(
            self, x=x, y=y, speed=speed, heading=self.heading + turn, acceleration=acceleration * (speed > 0), slip=slip
        )


def steering_angle(slip: float, limits: Limits) -> float:
    """The angle of the front wheels that gives a slip [rad]."""
    return float(np.arctan(limits.wheelbase_share / REAR_AXLE_SHARE * np.tan(slip)))
