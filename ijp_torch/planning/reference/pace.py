"""The paper's reference: how the ego would drive along the path if the road were empty."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.horizon import Horizon
from ijp_torch.planning.learned.weights import Style
from ijp_torch.planning.reference.speed_caps import approach_speeds, curve_speeds, traffic_speed
from ijp_torch.world.geometry import interpolate, unwrap
from ijp_torch.world.scene import Scene

_HARDEST_BRAKING = 3.0
"""For a limit or a curve that is seen too late to brake gently [m/s^2]."""
_LEAST_NOTICE = 1.5
"""Braking for a limit is spread over at least this time [s]."""
_LEGAL_BRAKING = 2.5
"""The speed limit's row lets the ego approach a lower limit with this braking [m/s^2]."""


@dataclass(frozen=True, eq=False)
class Pace(TensorDataclass):
    """The path, the speeds that are wanted and allowed along it, and the drive that follows from them."""

    path: Float[Tensor, "batch waypoint 3"]
    """x, y, and a continuous heading that starts near the ego's."""
    speeds: Float[Tensor, "batch waypoint 2"]
    """The desired speed and the highest legal one. Both slow down in time for what lies further on."""
    acceleration: Float[Tensor, "batch 1"]
    braking: Float[Tensor, "batch 1"]
    """What the reference uses to reach the desired speed."""
    stop: Float[Tensor, " batch"]
    """The station that the ego's centre must not pass."""
    station: Float[Tensor, "batch time"]
    speed: Float[Tensor, "batch time"]
    """Of the reference."""
    spacing: float
    ego_index: int

    def lookup(self, table: Float[Tensor, "batch waypoint column"], station: Float[Tensor, "batch *query"]) -> Tensor:
        """The rows of `path` or `speeds` at some stations. Beyond the path's end, speeds stay as they are."""
        position = self.ego_index + station / self.spacing
        return interpolate(table, position if table is self.path else position.clamp(0, table.shape[1] - 1))

    def heading(self, station: Float[Tensor, "batch *query"]) -> Float[Tensor, "batch *query"]:
        """The path's."""
        return self.lookup(self.path[..., 2:], station)[..., 0]

    def states(self, station: Tensor, offset: Tensor | float, speed: Tensor) -> Float[Tensor, "batch *query 4"]:
        """x, y, speed and the path's heading, at some places beside the path."""
        x, y, heading = self.lookup(self.path, station).unbind(-1)
        return torch.stack([x - offset * heading.sin(), y + offset * heading.cos(), speed, heading], -1)


def build_reference(
    scene: Scene,
    stop: Float[Tensor, " batch"],
    merging_speed: Float[Tensor, "batch waypoint"],
    sets_pace: Bool[Tensor, "batch agent"],
    style: Style,
    horizon: Horizon,
    config: PlannerConfig,
) -> Pace:
    """Head for the desired speed, and slow down for lower limits, for curves, for a merge and for the stop.

    Args:
        sets_pace: The vehicles whose speed the ego takes up where no limit is posted.
    """
    route, settings, ego = scene.route, config.reference, scene.state[:, 0]
    heading = unwrap(route.pose[..., 2], route.pose[:, 0, 2], 1)
    heading = heading + 2 * torch.pi * ((ego[:, 3] - heading[:, route.ego_index]) / (2 * torch.pi)).round()[:, None]

    # The learned factor is never applied to the ego's own speed, or it would feed back on itself.
    speed, posted = ego[:, 2:3].clamp(min=0), route.speed_limit.clamp(max=config.limits.max_speed)
    unposted = torch.maximum(style.speed * traffic_speed(scene, sets_pace, settings)[:, None], speed)
    desired = (style.speed * posted).where(route.speed_limit.isfinite(), unposted)
    desired = torch.minimum(desired.where(desired <= posted, posted), curve_speeds(route, heading, settings))
    desired = approach_speeds(torch.minimum(desired, merging_speed), route.spacing, settings.braking)
    legal = approach_speeds(posted, route.spacing, max(_LEGAL_BRAKING, settings.braking))

    ahead = desired[:, route.ego_index :]
    distance = route.spacing * torch.arange(ahead.shape[1], device=ahead.device)
    needed = (speed.square() - ahead.square()) / (2 * torch.maximum(distance, _LEAST_NOTICE * speed).clamp(min=1.0))
    pace = Pace(
        path=torch.cat([route.pose[..., :2], heading[..., None]], -1),
        speeds=torch.stack([desired, legal], -1),
        acceleration=settings.acceleration * (style.acceleration * torch.ones_like(speed)).sqrt(),
        braking=needed.amax(1, keepdim=True).clamp(max=_HARDEST_BRAKING).clamp(min=settings.braking),
        stop=stop,
        station=speed,
        speed=speed,
        spacing=route.spacing,
        ego_index=route.ego_index,
    )
    return _driven(pace, speed, horizon, config)


def _driven(pace: Pace, speed: Float[Tensor, "batch 1"], horizon: Horizon, config: PlannerConfig) -> Pace:
    settings, desired = config.reference, pace.speeds[:, pace.ego_index :, 0]
    stop = torch.maximum(pace.stop[:, None] - settings.stop_margin, speed.square() / (2 * config.limits.max_braking))
    twice_braking = (speed.square() / stop.clamp(min=1e-6)).clamp(min=2 * settings.braking)
    rises, falls = ((rate * horizon.steps).split(1, 1) for rate in (pace.acceleration, pace.braking))
    slope, station, speeds = desired.diff(append=desired[:, -1:]), torch.zeros_like(speed), [speed]
    for step, rise, fall in zip(horizon.steps, rises, falls, strict=True):
        station = torch.addcmul(station, step, speed)
        position = (station / pace.spacing).clamp(max=desired.shape[1] - 1)
        index = position.long()
        wanted = torch.addcmul(desired.gather(1, index), slope.gather(1, index), position.frac())
        stopping = (twice_braking * (stop - station)).clamp(min=1e-12).sqrt()
        speed = torch.minimum(wanted.clamp(speed - fall, speed + rise), stopping)
        speeds.append(speed)
    driven = torch.cat(speeds, 1)
    moving = torch.lerp(driven[:, :-1], driven[:, 1:], horizon.blend)
    return pace.replace(station=(horizon.steps * moving).cumsum(1), speed=driven[:, 1:])
