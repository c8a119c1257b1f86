"""The sampler of ego trajectories. A sample is a decision: a course, and which agents go first where they meet it.

Every agent that comes onto a course does so at some time. The ego lets those go first that come before a threshold,
and drives as fast as it may behind them. So each threshold stands for one gap in the traffic.
"""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import TensorDataclass, first_true, spread
from ijp_torch.planning.agents.yielding import acceleration_to_stay_behind
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.courses import Courses, Manoeuvre, continued_courses, fresh_courses, join, keep_lane
from ijp_torch.planning.joint_scene import JointScene
from ijp_torch.planning.mpc.constraints.limits import steering_gain
from ijp_torch.planning.reference.speed_caps import FAR

_LEADER_GAP, _LEADER_TIME = 1.0, 0.25
"""A sample stays this far behind those that go first [m], and this time at their speed [s]."""
_DROPPING_BACK = 1.0
"""A driver behind the ego whom the previous plan counted on may fall back at this speed [m/s]."""


@dataclass(frozen=True, eq=False)
class Samples(TensorDataclass):
    """Trajectories at the coarse instants."""

    courses: Courses
    goes_first: Bool[Tensor, "batch sample agent"]
    acceleration: Float[Tensor, "batch sample interval"]
    station: Float[Tensor, "batch sample coarse"]
    speed: Float[Tensor, "batch sample coarse"]
    continues: Bool[Tensor, "batch sample"]
    """Whether it is the previous plan, carried on over the tail."""

    def take(self, index: Int[Tensor, "batch chosen"]) -> "Samples":
        """Some samples of each scene."""
        return self.map(lambda tensor: tensor.take_along_dim(spread(index, tensor), 1))


def sample_ego(joint: JointScene, config: PlannerConfig, keeps_distance: bool = False) -> Samples:
    """Each fresh course with each threshold, and briskly; the previous plan into each lane; and last, hard braking.

    Args:
        keeps_distance: Drop back to the gap that the ego likes, as a sample must that is driven as it is. A seed stays
            close, and leaves that to the optimiser.
    """
    horizon, pace, ego = joint.horizon, joint.pace, joint.scene.state[:, 0]
    times, keep = horizon.times[horizon.coarse], keep_lane(joint, config)
    fresh = fresh_courses(joint, keep, config)
    continued = [] if joint.previous is None else [continued_courses(joint, keep, joint.previous)]
    courses = join([fresh, *continued, keep.replace(first=keep.start)])

    # One row for each sample: its course, its threshold, and its factor on the reference's acceleration.
    count, brisk = fresh.valid.shape[1], config.driving.brisk_acceleration
    decisions = [(0.0, brisk), *((threshold, 1.0) for threshold in (0.0, *config.sampler.waits, torch.inf))]
    rows = [(course, *decision) for course in range(count) for decision in decisions]
    rows += [(course, 0.0, 1.0) for course in range(count, courses.valid.shape[1] - 1)]
    course, threshold, factor = constant([*rows, (courses.valid.shape[1] - 1, torch.inf, 1.0)], ego).T
    course = course.long()
    continues = (course >= count) & (course < courses.valid.shape[1] - 1)

    rise, speed = pace.acceleration * factor, ego[:, 2, None, None].clamp(min=0)
    top = torch.maximum(pace.speed.amax(1)[:, None, None], speed)
    fastest = torch.minimum(speed + rise[..., None] * times, top).detach()
    given = torch.full_like(fastest[..., 1:], torch.nan)
    given[:, -1] = -config.limits.max_braking
    if joint.previous is not None:
        known = horizon.coarse[: horizon.coarse_in_plan]
        planned = torch.cat([ego[:, None, 2], joint.previous[..., 2]], 1)[:, None, known]
        given[:, count * len(decisions) : -1, : len(known) - 1] = planned.diff() / times[: len(known)].diff()
        held = torch.cat(
            [planned, planned[..., -1:] + rise[:, -1:, None] * (times[len(known) :] - times[len(known) - 1])], -1
        )
        fastest = held.detach().where(continues[:, None], fastest)
    furthest = torch.nn.functional.pad(torch.cumulative_trapezoid(fastest, times), (1, 0))

    near, entry, entry_station = (part[:, course] for part in _obstacles(joint, courses, config, keeps_distance))
    with torch.no_grad():
        behind = (joint.places.station[:, None, :, 0] < 0) & continues[:, None]
        reached_first = entry_station - _DROPPING_BACK * times[entry] * behind > furthest.gather(-1, entry)
        waited_for = (times[entry] < threshold[:, None]) & (entry_station > 0)
        goes_first = (reached_first | waited_for) & (near.amin(-1) < FAR)
    sampled = courses.take(course.expand(len(ego), -1))
    limit = torch.minimum(near.where(goes_first[..., None], FAR).amin(2), _walls(joint, sampled, config)[..., None])
    return Samples(sampled, goes_first, *_drive(joint, limit, rise, given, config), continues.expand(len(ego), -1))


def _obstacles(
    joint: JointScene, courses: Courses, config: PlannerConfig, keeps_distance: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """For each course and agent: how far the ego's centre can go at each instant if the agent goes first; the instant
    at which the agent first is on the course; and its station then. An agent counts as three discs."""
    places = joint.places.map(lambda tensor: tensor[..., joint.horizon.coarse, None])
    length, width = joint.scene.size[:, :, None, None].unbind(-1)
    arm = (length - width).clamp(min=0) / 2 * constant([-1.0, 0.0, 1.0], length)
    station = places.station + arm * places.turn.cos()
    with torch.no_grad():
        margin = torch.where(joint.walks, config.safety.clearance_pedestrian, config.safety.clearance_across)
        reach = (width + width[:, :1]) / 2 + margin[..., None, None]
        apart = (places.offset + arm * places.turn.sin())[:, None] - courses.offset(station[:, None])
        on_course = (apart.abs() < reach[:, None]) & joint.others[:, None, :, None, None]
    gap = (length[:, :1] + width) / 2 + _LEADER_GAP + _LEADER_TIME * places.speed.clamp(min=0)
    gap = gap + (config.reference.obstacle_gap - _LEADER_GAP) * joint.parked[..., None, None]
    entry = first_true(on_course.any(-1))
    entry_station = places.station[:, None, :, :, 0].detach().take_along_dim(entry[..., None], -1)[..., 0]
    near = (station - gap)[:, None].where(on_course, FAR).amin(-1)
    if keeps_distance:
        settings, times = config.reference, joint.horizon.times[joint.horizon.coarse]
        more = settings.standstill_gap - _LEADER_GAP + (settings.time_gap - _LEADER_TIME) * places.speed.clamp(min=0)
        recovered = 1 - ((times[entry][..., None] - times).clamp(max=0) / config.driving.gap_recovery).exp()
        near = near.where(near >= FAR, near - recovered * more[:, None, ..., 0].clamp(min=0))
    return near, entry, entry_station


def _walls(joint: JointScene, courses: Courses, config: PlannerConfig) -> Float[Tensor, "batch course"]:
    """Where each course ends: at the stop, or before the end of the lane that it leads into."""
    lane_end = joint.lanes.reach.gather(1, courses.lane) - config.driving.lane_end_gap
    lane_end = lane_end.where((courses.manoeuvre < int(Manoeuvre.PASS_LEFT)) & ~courses.borrows, FAR)
    return torch.minimum(lane_end, joint.pace.stop[:, None] - config.reference.stop_margin)


def _drive(
    joint: JointScene,
    limit: Float[Tensor, "batch sample coarse"],
    rise: Float[Tensor, "batch sample"],
    given: Float[Tensor, "batch sample interval"],
    config: PlannerConfig,
) -> tuple[Tensor, Tensor, Tensor]:
    """Accelerations, stations and speeds. An acceleration is the `given` one, unless that is NaN."""
    pace, times, limits = joint.pace, joint.horizon.times[joint.horizon.coarse], config.limits
    speed, desired = joint.scene.state[:, :1, 2].clamp(min=0).expand_as(rise), pace.speeds[..., :1]
    free, fixed = given.isnan().unbind(-1), given.nan_to_num().unbind(-1)
    accelerations, stations, speeds = [], [torch.zeros_like(speed)], [speed]
    for now, step in enumerate(times.diff()):
        station, distance = stations[-1], step * speed
        wanted = ((pace.lookup(desired, station + distance)[..., 0] - speed) / step).clamp(-pace.braking, rise)
        room, duration = limit[..., now + 1 :] - station[..., None], times[now + 1 :] - times[now]
        allowed = acceleration_to_stay_behind(room, speed[..., None], duration).amin(-1)
        acceleration = torch.minimum(wanted, allowed).where(free[now], fixed[now])
        acceleration = torch.maximum(acceleration.clamp(-limits.max_braking, limits.max_acceleration), -speed / step)
        speed = speed + step * acceleration
        accelerations.append(acceleration)
        stations.append(station + (distance + step * speed) / 2)
        speeds.append(speed)
    return torch.stack(accelerations, -1), torch.stack(stations, -1), torch.stack(speeds, -1)


def steer(
    joint: JointScene,
    courses: Courses,
    acceleration: Float[Tensor, "batch sample time"],
    given: Float[Tensor, "batch sample time"],
    config: PlannerConfig,
) -> Float[Tensor, "batch sample time 2"]:
    """Inputs that follow some courses as far as the limits allow. A heading is the `given` one, unless that is NaN."""
    horizon, limits, ego = joint.horizon, config.limits, joint.scene.state[:, 0]
    speed, moving = horizon.integrate(ego[:, 2, None], acceleration)
    station = (horizon.steps * moving).cumsum(-1) + horizon.lead[1:] * speed
    wanted = (joint.pace.heading(station) + courses.slope(station).atan()).where(given.isnan(), given.nan_to_num())

    before = (speed - horizon.steps * acceleration).abs()
    steering = steering_gain(joint.scene.size[:, 0, 0], limits)[:, None, None] * before
    grip = limits.max_lateral_acceleration / before.clamp(min=0.1)
    most = torch.minimum(steering, grip).clamp(max=limits.max_yaw_rate)
    headings = [ego[:, 3, None].expand(-1, wanted.shape[1])]
    for heading, turn in zip(wanted.unbind(-1), (horizon.steps * most).unbind(-1), strict=True):
        headings.append(heading.clamp(headings[-1] - turn, headings[-1] + turn))
    return torch.stack([acceleration, torch.stack(headings, -1).diff() / horizon.steps], -1)
