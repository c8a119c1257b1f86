"""Where the agents are, relative to the route's path."""

from dataclasses import dataclass

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import kernel
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.given import Agents, exists
from ijp_torch.planning.reference.path import locate
from ijp_torch.planning.separation import extents
from ijp_torch.planning.sizes import sizes


@dataclass
class Place:
    """A box in the path's frame."""

    station: float
    offset: float
    cos: float
    sin: float
    """Of its heading less the path's."""
    along: float
    across: float
    """How far it reaches from its centre."""
    speed: float
    """Along the path."""


class Places(Table):
    """Of the futures."""

    boxes: Array[Place] = smooth("scene agent instant")


@kernel("scene agent")
def place_agents(b: int, agent: int) -> None:
    """Project an agent's future onto the path."""
    if not exists(b, agent):
        return
    for instant in range(sizes.instant):
        body = Futures.bodies[b, agent, instant]
        where = locate(b, body.x, body.y)
        cos, sin = body.cos * where.cos + body.sin * where.sin, body.sin * where.cos - body.cos * where.sin
        along, across = extents(cos, sin, Agents.size[b, agent])
        Places.boxes[b, agent, instant] = Place(where.station, where.offset, cos, sin, along, across, body.speed * cos)
