"""What stands between a plan and the ego's motion: a tracking controller, actuator lags and a bicycle model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ijp_torch.planning.config import Limits
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import REAR_AXLE_SHARE

_ACCELERATION_LAG, _STEERING_LAG = 0.2, 0.05
"""First-order lags, as in nuPlan's simulator [s]."""
PREVIEW = 0.45
"""The controller aims at the plan's speed and direction this far ahead [s]."""
_CROSS_TRACK_GAIN, _CROSS_TRACK_LENGTH = 0.5, 3.0
"""It steers to close this share of its offset from the plan over the preview, taken as at least this long [m]."""
_LARGEST_STEERING = 0.6
"""Of the front wheels [rad]."""
_STEERING_RATE, _YAW_ACCELERATION = 0.4, 0.8
"""The controller steers no faster than this in slip [rad/s], nor than gives this yaw acceleration [rad/s^2]."""
_STANDING = 0.05
"""A slower plan has no direction of travel [m/s]."""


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

    def track(self, plan: np.ndarray, plan_step: float, dt: float, limits: Limits) -> "Vehicle":
        """The vehicle `dt` later. Rows of `plan` are (x, y, speed, heading), from `plan_step` seconds ahead on."""
        acceleration = acceleration_for(plan, plan_step, self.speed, limits)
        return self._advance(acceleration, self.slip_for(plan, plan_step, limits), dt)

    def slip_for(
        self, plan: np.ndarray, plan_step: float, limits: Limits, held: float = PREVIEW, elapsed: float = 0.0
    ) -> float:
        """The slip with which the centre follows a plan.

        Args:
            held: Seconds over which the course is to turn as the plan's does on average. For steering without
                lag that is the time until the next command; the default suits the lags of `track`.
            elapsed: Seconds since the plan was made.
        """
        preview = max(PREVIEW, held)  # aiming at less would overshoot
        course, times = self.heading + self.slip, plan_step * np.arange(1, len(plan) + 1) - elapsed
        middles, courses = courses_of(plan, plan_step, course)
        turn = np.interp(elapsed + preview, middles, courses) - course
        distance = preview * max(self.speed + float(np.interp(preview, times, plan[:, 2])), 0.0) / 2
        x, y = (np.interp(plan_step, times, column) for column in plan.T[:2])
        beside = np.cos(course) * (y - self.y) - np.sin(course) * (x - self.x)
        turn += _CROSS_TRACK_GAIN * beside * distance / max(distance, _CROSS_TRACK_LENGTH) ** 2
        # The course turns by the change of slip at once, and by slip / (rear axle to centre) per metre.
        rear = REAR_AXLE_SHARE * self.length
        largest = np.arctan(REAR_AXLE_SHARE / limits.wheelbase_share * np.tan(_LARGEST_STEERING))
        steady, covered = turn * rear / max(distance, 0.05), distance * (held / preview)
        return float(np.clip(self.slip + (steady - self.slip) * covered / (covered + rear), -largest, largest))

    def moved(self, speed: float, dt: float) -> "Vehicle":
        """After `dt` at its present slip, in which it reaches some speed."""
        distance = (self.speed + speed) / 2 * dt
        turn = distance * np.sin(self.slip) / (REAR_AXLE_SHARE * self.length)
        course = self.heading + self.slip + turn / 2
        x, y = self.x + distance * np.cos(course), self.y + distance * np.sin(course)
        return replace(self, x=x, y=y, speed=speed, heading=self.heading + turn)

    def _advance(self, acceleration: float, slip: float, dt: float) -> "Vehicle":
        acceleration = self.acceleration + dt / (dt + _ACCELERATION_LAG) * (acceleration - self.acceleration)
        fastest = dt * min(_STEERING_RATE, _YAW_ACCELERATION * REAR_AXLE_SHARE * self.length / max(self.speed, 0.1))
        slip = self.slip + min(max(dt / (dt + _STEERING_LAG) * (slip - self.slip), -fastest), fastest)
        speed = max(self.speed + acceleration * dt, 0.0)
        return replace(self, acceleration=acceleration * (speed > 0), slip=slip).moved(speed, dt)


def acceleration_for(
    plan: np.ndarray, plan_step: float, speed: float, limits: Limits, preview: float = PREVIEW
) -> float:
    """The one that reaches the plan's speed after the preview."""
    wanted = np.interp(preview, plan_step * np.arange(1, len(plan) + 1), plan[:, 2])
    return float(np.clip((wanted - speed) / preview, -limits.max_braking, limits.max_acceleration))


def courses_of(plan: np.ndarray, plan_step: float, present: float) -> tuple[np.ndarray, np.ndarray]:
    """The times halfway between a plan's rows, and the directions in which its centre then travels.

    They are read from the positions, so it does not matter about which point the planner takes a vehicle to turn.
    Where the plan stands, it keeps the course that it had, which at first is the `present` one.
    """
    courses, course = [], present
    for dx, dy in np.diff(plan[:, :2], axis=0).tolist():
        if math.hypot(dx, dy) > _STANDING * plan_step:
            course += math.remainder(math.atan2(dy, dx) - course, math.pi)  # a plan may also roll backwards
        courses.append(course)
    return plan_step * (np.arange(max(len(courses), 1)) + 1.5), np.array(courses or [present])


def steering_angle(slip: float, limits: Limits) -> float:
    """The angle of the front wheels that gives a slip [rad]."""
    return float(np.arctan(limits.wheelbase_share / REAR_AXLE_SHARE * np.tan(slip)))
