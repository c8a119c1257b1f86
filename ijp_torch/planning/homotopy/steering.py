"""The inputs that follow a course, as far as the limits allow."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision_kernel, function, kernel
from ijp_torch.kernels.maths import at_least, at_most, clamp, magnitude, smaller, whole_turns
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.bodies import Body, Inputs, axle_arm, body_of, drive
from ijp_torch.planning.given import Agents, Predicted, present
from ijp_torch.planning.homotopy.courses import Course, Courses, slope_on
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.reference.path import path_heading
from ijp_torch.planning.sizes import config, sizes


@dataclass
class Steering:
    """The ego at one instant, while its inputs are being found."""

    travelled: float
    speed: float
    heading: float


class Steered(Table):
    """Some samples, at every step."""

    steering: Array[Steering] = smooth("scene sample instant")
    inputs: Array[Inputs] = smooth("scene sample step")
    bodies: Array[Body] = fixed("scene sample instant")
    """Only after `follow_samples`."""


@function
def steering_gain(b: int) -> float:
    """The ego's tightest curvature."""
    return config.limits.max_steering / (config.limits.wheelbase_share * max(Agents.size[b, 0].length, 1.0))


@function
def steering_start(b: int) -> Steering:
    """At present."""
    return Steering(0.0, present(b, 0).speed, present(b, 0).heading)


@function
def accelerated(before: Steering, acceleration: float, t: int) -> Steering:
    """After step t, but with the heading of before."""
    step = Clock.steps[t]
    gained = step.duration * acceleration
    travelled = before.travelled + step.duration * (before.speed + gained / 2.0)
    return Steering(travelled, before.speed + gained, before.heading)


@function
def heading_along(b: int, course: Course, ego: Steering) -> float:
    """The heading with which the rear axle follows a course."""
    station = ego.travelled - axle_arm(Agents.size[b, 0])
    return path_heading(b, station) + wp.atan(slope_on(course, station))


@function
def turned_towards(b: int, before: Steering, after: Steering, heading: float, t: int) -> float:
    """The heading after step t that comes nearest to a wanted one."""
    speed = magnitude(before.speed + after.speed) / 2.0
    grip = config.limits.max_lateral_acceleration / at_least(speed, 0.1)
    most = Clock.steps[t].duration * at_most(smaller(steering_gain(b) * speed, grip), config.limits.max_yaw_rate)
    return clamp(heading, before.heading - most, before.heading + most)


@kernel("scene sample")
def steer_samples(b: int, sample: int) -> None:
    """A sample that continues the previous plan has that plan's headings, for as long as there are any."""
    choice = Samples.decision[b, sample]
    if not choice.used:
        return
    Steered.steering[b, sample, 0] = steering_start(b)
    for t in range(sizes.step):
        before = Steered.steering[b, sample, t]
        acceleration = Samples.motion[b, sample, Clock.interval[t] + 1].acceleration
        after = accelerated(before, acceleration, t)
        wanted = heading_along(b, Courses.all[b, choice.course], after)
        if choice.continues and t < sizes.plan:
            wanted = Predicted.previous[b, t].heading - whole_turns(Predicted.previous[b, t].heading - before.heading)
        heading = turned_towards(b, before, after, wanted, t)
        Steered.steering[b, sample, t + 1] = Steering(after.travelled, after.speed, heading)
        Steered.inputs[b, sample, t] = Inputs(acceleration, (heading - before.heading) / Clock.steps[t].duration)


@decision_kernel("scene sample")
def _follow_samples(b: int, sample: int) -> None:
    Steered.bodies[b, sample, 0] = body_of(present(b, 0))
    for t in range(sizes.step):
        before = Steered.bodies[b, sample, t]
        Steered.bodies[b, sample, t + 1] = drive(before, Agents.size[b, 0], Steered.inputs[b, sample, t], t)


follow_samples = Operator("follow", [_follow_samples], sizes)
"""Where the samples' inputs lead, for a planner that drives one as it is."""
