"""Plans as the devkit's controller tracks them."""

from typing import Any

import numpy as np
from nuplan.common.actor_state.ego_state import EgoState
from nuplan.common.actor_state.state_representation import StateSE2, StateVector2D, TimePoint
from nuplan.planning.simulation.trajectory.interpolated_trajectory import InterpolatedTrajectory

from ijp_torch.driving.vehicle import courses_of
from ijp_torch.world.polyline import wrap

_HORIZON = 8.0
"""nuPlan's rules ask for this. Beyond its own horizon a plan goes straight on [s]."""
_OFFSET, _HEADING_ERROR = 0.3, 0.1
"""A plan starts at most this far beside the ego [m], and this far off its heading [rad]."""


def centre_state(ego: Any) -> np.ndarray:
    """x, y, speed and heading of the ego's box centre."""
    vehicle = ego.car_footprint.vehicle_parameters
    slip = np.arctan(vehicle.rear_axle_to_center / vehicle.wheel_base * np.tan(ego.tire_steering_angle))
    speed = ego.dynamic_car_state.rear_axle_velocity_2d.x / np.cos(slip)
    return np.array([ego.center.x, ego.center.y, speed, ego.center.heading])


def stitched(ego: Any, last: InterpolatedTrajectory | None) -> EgoState:
    """The state to plan from: across the path, on the last trajectory; along it, the ego's own place and speed.

    The controller steers by its error at a trajectory's start. If each began at the ego it would see none, and drift.
    An ego that is replayed follows no trajectory of ours, and is left where it is. The devkit does not tell a planner
    which controller runs, but its logs hold no steering angle, so that of a replayed ego is exactly zero.
    """
    if last is None or ego.tire_steering_angle == 0 or not last.start_time <= ego.time_point <= last.end_time:
        return ego
    due, axle = last.get_state_at_time(ego.time_point), ego.rear_axle
    left = np.array([-np.sin(due.rear_axle.heading), np.cos(due.rear_axle.heading)])
    position = axle.array + left * np.clip(left @ (due.rear_axle.array - axle.array), -_OFFSET, _OFFSET)
    heading = axle.heading + np.clip(wrap(due.rear_axle.heading - axle.heading), -_HEADING_ERROR, _HEADING_ERROR)
    speed = ego.dynamic_car_state.rear_axle_velocity_2d.x
    return _state(ego, StateSE2(*position, float(heading)), speed, due.tire_steering_angle, 0.0)


def as_trajectory(ego: Any, plan: np.ndarray, dt: float) -> InterpolatedTrajectory:
    """The rear axle's poses. It trails the planned centre, and the body turns towards the centre's course."""
    vehicle, heading, states = ego.car_footprint.vehicle_parameters, ego.center.heading, [ego]
    arm, plan = vehicle.rear_axle_to_center, np.vstack([centre_state(ego), plan])
    _, courses = courses_of(plan, dt, heading)
    for step in range(1, int(np.ceil(_HORIZON / dt)) + 1):
        x, y, speed, _ = plan[min(step, len(plan) - 1)]
        course, next_course = courses[min(step, len(courses)) - 1], courses[min(step, len(courses) - 1)]
        distance = dt * max(speed + plan[min(step, len(plan)) - 1, 2], 0.0) / 2
        x, y = np.array([x, y]) + max(step - len(plan) + 1, 0) * distance * np.array([np.cos(course), np.sin(course)])
        heading = course - 2 * np.arctan(np.tan((course - heading) / 2) * np.exp(-distance / arm))
        pose = StateSE2(x - arm * np.cos(heading), y - arm * np.sin(heading), heading)
        slip = (course + next_course) / 2 - heading
        steering = np.arctan(vehicle.wheel_base / arm * np.tan(slip))
        states.append(_state(ego, pose, max(speed, 0.0) * np.cos(slip), steering, dt * step))
    return InterpolatedTrajectory(states)


def _state(ego: Any, axle: StateSE2, speed: float, steering: float, seconds_later: float) -> EgoState:
    time, vehicle = TimePoint(ego.time_us + round(1e6 * seconds_later)), ego.car_footprint.vehicle_parameters
    return EgoState.build_from_rear_axle(
        axle, StateVector2D(speed, 0.0), StateVector2D(0.0, 0.0), steering, time, vehicle
    )
