"""What the ego tracks: the route's reference, and a guide into each lane that it might take."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.reference.leaders import Leaders, find_leaders
from ijp_torch.guided.reference.nudging import nudged
from ijp_torch.guided.reference.path import Carriageway, OffsetSpline
from ijp_torch.guided.reference.speed_caps import FAR, light_stop, speed_caps
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import Style
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.geometry import interpolate, unwrap
from ijp_torch.world.scene import Scene

_STEEPEST_START = 1.0
"""The heading error up to which a spline starts along the ego's own heading [rad]."""
_SETTLING_TIME = 1.0
"""A guide's progress is judged by where its final speed takes it in this further time [s]."""
_LEAST_GAP = 0.3


class _Motion(NamedTuple):
    """Arc length and speed after each step."""

    station: Tensor
    speed: Tensor


class Reference(NamedTuple):
    """Lanes are the ego's present one, the one to its left and the one to its right."""

    path: Float[Tensor, "batch waypoint 3"]
    """With continuous headings that start near the ego's."""
    states: Float[Tensor, "batch time 4"]
    """The paper's reference: along the path, as on an empty road."""
    splines: OffsetSpline
    """From the ego to the centre of each lane."""
    guides: Float[Tensor, "batch lane time 4"]
    guide_yaw_rate: Float[Tensor, "batch lane time"]
    """What following the path's curvature takes, which costs no effort."""
    guide_cost: Float[Tensor, "batch lane"]
    """For progress lost against the reference, for leaving the path, and for changing lane.

    Progress is judged in the hand-tuned style. In a leisurely one, overtaking would never seem to pay.
    """


def build_guides(
    scene: Scene, prediction: Prediction, road: Carriageway, config: PlannerConfig, style: Style
) -> Reference:
    """Head for the speed limit, slower for curves and lights; a guide also keeps behind the traffic in its lane."""
    route, settings, ego = scene.route, config.reference, scene.state[:, 0]
    heading = unwrap(route.pose[..., 2], route.pose[:, 0, 2], 1)
    heading = heading + 2 * torch.pi * ((ego[:, 3] - heading[:, route.ego_index]) / (2 * torch.pi)).round()[:, None]
    path = torch.cat([route.pose[..., :2], heading[..., None]], -1)
    stop, splines = light_stop(scene, config), _lane_splines(scene, heading, road, config)
    # Everything is driven in two styles: the learned one, and the hand-tuned one in which progress is judged.
    learned, hand_tuned = 0, 1
    caps = torch.stack([speed_caps(scene, heading, factor, config) for factor in (style.speed, 1.0)])
    one = torch.ones_like(stop)
    styles = Style(*(torch.stack([factor * one, one]) for factor in style))

    def along_path(station: Tensor, speed: Tensor) -> Tensor:
        pose = interpolate(path, route.ego_index + station / route.spacing)
        return torch.cat([pose[..., :2], speed[..., None], pose[..., 2:]], -1)

    if not settings.lane_guides:
        states = along_path(*_drive(scene, caps, stop, None, styles, config)[:, learned])
        guides = states.expand(-1, 3, -1, -1)
        return Reference(path, states[:, 0], splines, guides, 0 * guides[..., 0], 0 * guides[..., 0, 0])

    centres = splines.end[..., 0]
    if scene.valid.shape[1] > 1:
        splines = splines._replace(end=nudged(scene, road, centres, settings)[..., None])
    # One pass drives every (lane, mode), and in the last column the reference, which has no leader.
    modes, pad = prediction.logits.shape[1], torch.nn.functional.pad
    limit, speed = find_leaders(scene, prediction.states, road, splines, settings)
    leaders = Leaders(pad(limit.flatten(1, 2), (0, 0, 0, 1), value=FAR), pad(speed.flatten(1, 2), (0, 0, 0, 1)))
    stops = torch.cat([torch.minimum(stop, _lane_ends(scene, centres)).repeat_interleave(modes, 1), stop], 1)
    driven = _drive(scene, caps, stops, leaders, styles, config)
    free, following = driven[..., -1:, :], driven[..., :-1, :].unflatten(-2, (3, modes))
    following = (following * prediction.probabilities[:, None, :, None]).sum(-2)
    station, speed = following[:, learned]

    # An Euler step keeps its heading throughout, so that heading is the curve's at the middle of the step.
    middle = torch.cat(
        [0 * station[..., :1] + scene.dt * ego[:, 2, None, None] / 2, station + scene.dt * speed / 2], -1
    )
    facing = interpolate(heading[..., None], route.ego_index + middle / route.spacing)[..., 0]
    x, y, _, normal = along_path(station, speed).unbind(-1)
    offset, slope = splines.offset(station), splines.slope(middle[..., 1:])
    guides = torch.stack(
        [x - offset * normal.sin(), y + offset * normal.cos(), speed, facing[..., 1:] + slope.atan()], -1
    )
    unhindered, guided = _Motion(*free[:, hand_tuned]), _Motion(*following[:, hand_tuned])
    behind = unhindered.station[..., -1] - guided.station[..., -1]
    slower = unhindered.speed[..., -1] - guided.speed[..., -1]
    lost = behind + _SETTLING_TIME * slower
    cost = settings.progress_cost * lost.clamp(min=0) + settings.off_path_cost * centres.abs()
    cost = cost + settings.lane_change_cost * style.lane_change_cost * (splines.end - splines.start)[..., 0].abs()
    cost = cost - cost.amin(1, keepdim=True)
    return Reference(path, along_path(*free[:, learned, :, 0]), splines, guides, facing.diff() / scene.dt, cost)


def _lane_splines(scene: Scene, heading: Tensor, road: Carriageway, config: PlannerConfig) -> OffsetSpline:
    """Where there is no lane to one side, its spline ends in the outermost one."""
    route, settings, ego = scene.route, config.reference, scene.state[:, :1]
    start, width = road.locate(ego[..., :2]).offset, settings.lane_width
    room = route.room[:, route.ego_index] - width / 2
    room = room.where(room.isfinite() & (room > width / 2), 0.0)
    lanes = (start / width).round() + constant([0.0, 1.0, -1.0], start)
    slope = (ego[..., 3] - heading[:, route.ego_index, None]).clamp(-_STEEPEST_START, _STEEPEST_START).tan()
    length = (settings.steering_time * ego[..., 2]).clamp(min=settings.steering_length)
    return OffsetSpline(
        *(part[..., None] for part in (start, slope, (width * lanes).clamp(-room[:, 1:], room[:, :1]), length))
    )


def _lane_ends(scene: Scene, offsets: Float[Tensor, "batch lane"]) -> Float[Tensor, "batch lane"]:
    """How far the ego's centre can go at some offsets before the carriageway narrows."""
    route = scene.route
    room = route.room[:, None, route.ego_index :] - scene.size[:, :1, None, 1:] / 2
    fits = (offsets[..., None] <= room[..., 0]) & (-offsets[..., None] <= room[..., 1])
    distance = route.spacing * fits.cumprod(-1).sum(-1) - scene.size[:, :1, 0] / 2
    return distance.where(~fits.all(-1) & (offsets != 0), FAR)


def _drive(
    scene: Scene,
    caps: Float[Tensor, "style batch ahead"],
    stop: Float[Tensor, "batch column"],
    leaders: Leaders | None,
    style: Style,
    config: PlannerConfig,
) -> Float[Tensor, "2 style batch column time"]:
    """Arc length and speed after each step, in several styles at once. Leaders are followed as IDM+ does."""
    settings, dt, last = config.reference, scene.dt, caps.shape[-1] - 1
    speed = scene.state[:, :1, 2].clamp(min=0).expand(len(caps), *stop.shape)
    stop = torch.maximum(stop, speed.square() / (2 * config.limits.max_braking))
    twice_braking = (speed.square() / stop.clamp(min=1e-6)).clamp(min=2 * settings.braking)
    closing_scale = 0.5 / (settings.acceleration * settings.following_braking) ** 0.5
    if leaders is not None:
        limits = leaders.limit.unbind(-1)
        time_gaps = settings.time_gap * style.time_gap - closing_scale * leaders.speed.movedim(-1, 0)[:, None]
    station, stations, speeds = torch.zeros_like(speed), [], []
    rise, fall, steps = dt * settings.acceleration, dt * settings.braking, caps.diff(append=caps[..., -1:])
    standstill_gap, exponent = settings.standstill_gap * style.standstill_gap, 2 * style.acceleration
    for step in range(scene.horizon):
        if leaders is not None:
            wanted = (speed * time_gaps[step].add(speed, alpha=closing_scale)).clamp(min=0) + standstill_gap
            share = wanted / (limits[step] - station).clamp(min=_LEAST_GAP)
            pressure = share.clamp(min=1e-9) ** torch.where(share < 1, exponent, 2.0)
            following = (speed + (rise - rise * pressure).clamp(min=-dt * settings.hardest_braking)).clamp(min=0)
        station = station.add(speed, alpha=dt)
        index = (station / scene.route.spacing).clamp(max=last)
        cap = torch.addcmul(caps.gather(-1, index.long()), steps.gather(-1, index.long()), index.frac())
        speed = torch.minimum(
            cap.clamp(speed - fall, speed + rise), (twice_braking * (stop - station)).clamp(min=1e-12).sqrt()
        )
        if leaders is not None:
            speed = torch.minimum(speed, following)
        stations.append(station)
        speeds.append(speed)
    return torch.stack([torch.stack(stations, -1), torch.stack(speeds, -1)])
