"""Choosing a few joint futures out of all the combinations of the agents' own modes.

The first has everybody's likeliest mode. Each other differs from it in one agent, which is what the planner's fallback
guards against. The likeliest combinations would not do: they differ in whoever is least sure, however far away.
"""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.world.geometry import box_gap, interpolate
from ijp_torch.world.scene import Scene

_ACCELERATIONS = (-2.5, 0.0, 1.5)
"""The ego is imagined along its route at each of these [m/s^2]."""
_INSTANTS = 6
"""At about so many instants."""
_THREAT_DISTANCE = 1.5
"""A mode threatens such an ego by the exponential of their gap over this [m]."""
_LEAST_CHANGE = 0.02
"""A mode matters if its threat differs by this much from that of the agent's likeliest."""
_MINOR = 0.1
"""The weight of a threat that goes away, and of one from a follower, whose duty it is to stay behind."""
_IRRELEVANT = math.log(1e-3)
"""Added to the logit of a mode that does not matter, so that it takes no probability from those that do."""
_IMPOSSIBLE = -30.0
"""The logit of a copy of the first joint mode, where there are too few others."""


def joint_modes(
    scene: Scene,
    states: Float[Tensor, "batch agent mode time 4"],
    logits: Float[Tensor, "batch agent mode"],
    count: int,
) -> tuple[Int[Tensor, "batch agent joint"], Float[Tensor, "batch joint"]]:
    """Each agent's mode in each joint mode, and the logits of those if the agents are independent."""
    (scenes, agents, modes), likeliest = logits.shape, logits.argmax(-1, keepdim=True)
    odds = logits - logits.gather(-1, likeliest)
    first = odds.where(odds.isnan(), 0.0).sum((1, 2))[:, None]  # zero, but a NaN must not get lost
    if modes == 1 or count == 1:
        return likeliest, first
    with torch.no_grad():
        stake, matters = _stakes(scene, states, likeliest)
        agent = torch.arange(agents, device=odds.device)[:, None]
        is_candidate = (torch.arange(modes, device=odds.device) != likeliest) & (agent > 0) & scene.valid[..., None]
        score = (odds + (stake + 1e-9).log()).where(is_candidate & (odds > _IMPOSSIBLE), -torch.inf)
        score = torch.cat([score.flatten(1), score.new_full((scenes, count), -torch.inf)], 1)
        score, order = (part[:, : count - 1] for part in score.sort(dim=1, descending=True, stable=True))
        exists = score > -torch.inf
        order = order * exists
    others = torch.where(exists[:, None] & (order[:, None] // modes == agent), order[:, None] % modes, likeliest)
    weighed = odds.where(matters, odds + _IRRELEVANT).flatten(1).gather(1, order).where(exists, _IMPOSSIBLE)
    return torch.cat([likeliest, others], -1), torch.cat([first, weighed], 1)


def _stakes(scene: Scene, states: Tensor, likeliest: Tensor) -> tuple[Tensor, Tensor]:
    """How much each mode changes for the ego, against the agent's likeliest; and whether that is enough to matter."""
    steps = list(range(scene.horizon - 1, -1, -max(scene.horizon // _INSTANTS, 1)))
    egos = _imagined_egos(scene, constant([scene.dt * (step + 1) for step in steps], states))
    others = states.index_select(3, constant(steps, states, torch.int64))[:, :, :, None]
    size = scene.size[:, :, None, None, None]
    gap = box_gap(egos[:, None, None], size[:, :1], others, size).flatten(3)
    threat = (-gap.clamp(min=0) / _THREAT_DISTANCE).exp()
    change = threat - threat.take_along_dim(likeliest[..., None], 2)
    stake = torch.maximum(change, -_MINOR * change).mean(-1)
    x, y = (scene.state[..., :2] - scene.state[:, :1, :2]).unbind(-1)
    follows = (x < 0) & (y.abs() < (scene.size[..., 1] + scene.size[:, :1, 1]) / 2)
    return stake.where(~follows[..., None], _MINOR * stake), change.abs().amax(-1) > _LEAST_CHANGE


def _imagined_egos(scene: Scene, times: Tensor) -> Tensor:
    """(batch, ego, time, 4): on the route's path, and as far beside it as the ego is now."""
    route, acceleration = scene.route, constant(_ACCELERATIONS, times)[:, None]
    speed = scene.state[:, 0, 2].clamp(min=0)[:, None, None]
    moving = torch.minimum(times, torch.where(acceleration < 0, speed / -acceleration.clamp(max=-1e-3), torch.inf))
    distance = speed * moving + acceleration * moving.square() / 2
    x, y, heading = interpolate(route.pose, route.ego_index + distance / route.spacing).unbind(-1)
    aside = (scene.state[:, 0, 1] - route.pose[:, route.ego_index, 1])[:, None, None]
    on_path = torch.stack([x, y, torch.zeros_like(x), heading], -1)
    beside = torch.stack([x - aside * heading.sin(), y + aside * heading.cos(), torch.zeros_like(x), heading], -1)
    return torch.cat([on_path, beside], 1)
