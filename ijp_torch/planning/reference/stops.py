"""Lines that the ego must not pass: at a light, at a stop sign, and before a junction that it could not leave."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.reference.speed_caps import FAR, light_stop
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_AT_THE_SIGN, _STOPPED = 2.5, 0.4
"""The ego has obeyed a stop sign once it has been this near to where it should wait [m], at this speed [m/s]."""
_ALIGNED, _IN_LANE = 0.85, 1.5
"""A vehicle is in the ego's lane if the cosine of its heading to the path is above this, and its offset below [m]."""
_CRAWLING = 1.0


@torch.no_grad()
def stop_station(
    scene: Scene, places: Places, others: Bool[Tensor, "batch agent"], config: PlannerConfig
) -> Float[Tensor, " batch"]:
    """How far the ego's centre may go before its bumper is at a line where it must wait; about `FAR` for none."""
    settings, rules = config.reference, scene.route.rules
    at_light = light_stop(scene, config)[:, 0] + settings.stop_margin
    if rules is None:
        return at_light
    half_length, speed = scene.size[:, 0, 0] / 2, scene.state[:, 0, 2]

    at_sign = rules.stop_sign - half_length
    slowest = scene.history[:, 0, :, 2].abs().where(scene.history_valid[:, 0], torch.inf).amin(1)
    obeyed = (at_sign < settings.stop_margin + _AT_THE_SIGN) & (slowest < _STOPPED)
    at_sign = at_sign.where(~obeyed & (speed.square() <= 2 * config.limits.max_braking * at_sign), FAR)

    entry, leave = rules.junction.unbind(1)
    now, last = places.at(0), places.at(-1)
    in_lane = others & (scene.kind != int(Kind.PEDESTRIAN)) & (now.station > 0) & (now.turn.cos() > _ALIGNED)
    in_lane &= ((now.offset - now.offset[:, :1]).abs() < _IN_LANE) & (last.speed < _CRAWLING)
    tail_of_queue = (last.station - last.along).where(in_lane & (last.station > entry[:, None]), torch.inf).amin(1)
    jammed = tail_of_queue < leave + 2 * half_length + settings.standstill_gap
    at_junction = entry - half_length
    at_junction = at_junction.where(jammed & (speed.square() <= 2 * settings.yellow_braking * at_junction), FAR)
    return torch.stack([at_light, at_sign, at_junction]).amin(0).clamp(max=FAR)
