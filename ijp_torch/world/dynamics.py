"""The paper's two motion models, both with explicit Euler steps.

| Model | State | Input |
|---|---|---|
| Dubins car (vehicles, cyclists) | x, y, speed, heading | acceleration, yaw rate |
| Double integrator (pedestrians) | x, y, x speed, y speed | x acceleration, y acceleration |

In both, the last two states integrate the inputs and the position integrates a velocity that depends on
those two. So a whole trajectory is two running sums. Outside the planner every agent's state has the car's form.
"""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.world.geometry import wrap_angle
from ijp_torch.world.tracks import Kind

_RECENT_STEPS = 2
_TIGHTEST_CURVATURE, _GRIP = 0.2, 6.0
"""What a predicted vehicle can do: curvature [1/m] and lateral acceleration [m/s^2]."""
_STANDING_SPEED = 0.05
"""Below this a pedestrian's velocity gives no heading [m/s]."""


def roll_out(
    start: Float[Tensor, "*#batch 4"],
    inputs: Float[Tensor, "*#batch time 2"],
    dt: float,
    walks: Bool[Tensor, "*#batch"] | None = None,
) -> Float[Tensor, "*#batch time 4"]:
    """The state after each input. `walks` marks double integrators; all others are cars."""
    after = start[..., None, 2:] + dt * inputs.cumsum(-2)
    before = after - dt * inputs
    velocity = _car_velocity(before)
    if walks is not None:
        velocity = before.where(walks[..., None, None], velocity)
    return torch.cat([start[..., None, :2] + dt * velocity.cumsum(-2), after], -1)


def keep_velocity(start: Float[Tensor, "*batch 4"], steps: int, dt: float) -> Float[Tensor, "*batch time 4"]:
    """The states of agents that go on at constant velocity."""
    return roll_out(start, start.new_zeros(*start.shape[:-1], steps, 2), dt)


def inputs_between(
    start: Float[Tensor, "*#batch 4"], states: Float[Tensor, "*#batch time 4"], dt: float
) -> Float[Tensor, "*#batch time 2"]:
    """The inputs that reproduce the last two components of `states`. Headings must be unwrapped."""
    first = start[..., None, 2:].expand(*states.shape[:-2], 1, 2)
    return states[..., 2:].diff(dim=-2, prepend=first) / dt


def linearise(
    before: Float[Tensor, "*batch 4"], dt: float, walks: Bool[Tensor, "*#batch"]
) -> tuple[Float[Tensor, "*batch 4 4"], Float[Tensor, "*batch 4 2"]]:
    """Derivatives of one step in the state it starts from, and in its input."""
    speed, cos, sin = before[..., 2], before[..., 3].cos(), before[..., 3].sin()
    identity = torch.eye(4, dtype=before.dtype, device=before.device)
    steering = torch.stack([cos, -speed * sin, sin, speed * cos], -1).unflatten(-1, (2, 2))
    steering = identity[:2, :2].where(walks[..., None, None], steering)
    state_matrix = identity + torch.nn.functional.pad(dt * steering, (2, 0, 0, 2))
    return state_matrix, (dt * identity[:, 2:]).expand(*before.shape, 2)


def to_model_state(state: Float[Tensor, "*batch 4"], walks: Bool[Tensor, "*#batch"]) -> Float[Tensor, "*batch 4"]:
    """From (x, y, speed, heading) to the state of each agent's own model."""
    return torch.cat([state[..., :2], _car_velocity(state[..., 2:])], -1).where(walks[..., None], state)


def from_model_state(
    state: Float[Tensor, "*batch 4"], walks: Bool[Tensor, "*#batch"], heading: Float[Tensor, "*#batch"]
) -> Float[Tensor, "*batch 4"]:
    """The inverse of `to_model_state`. A pedestrian who stands keeps `heading`."""
    square = state[..., 2:].square().sum(-1)
    moves = square > _STANDING_SPEED**2
    x_speed, y_speed = state[..., 2].where(moves, heading.cos()), state[..., 3].where(moves, heading.sin())
    speed = square.clamp(min=1e-12).sqrt()
    polar = torch.stack([state[..., 0], state[..., 1], speed, torch.atan2(y_speed, x_speed)], -1)
    return polar.where(walks[..., None], state)


def _car_velocity(speed_and_heading: Tensor) -> Tensor:
    speed, heading = speed_and_heading.unbind(-1)
    return torch.stack([speed * heading.cos(), speed * heading.sin()], -1)


def recent_inputs(
    history: Float[Tensor, "*batch past 4"], valid: Bool[Tensor, "*batch past"], dt: float
) -> Float[Tensor, "*batch 2"]:
    """Mean acceleration and yaw rate over the last few steps; zero without a past. One step is too noisy."""
    change = history[..., -_RECENT_STEPS - 1 :, 2:].diff(dim=-2)
    known = valid[..., -_RECENT_STEPS - 1 :]
    known = (known[..., 1:] & known[..., :-1])[..., None]
    change = torch.stack([change[..., 0], wrap_angle(change[..., 1])], -1).where(known, 0.0)
    return change.sum(-2) / known.sum(-2).clamp(min=1) / dt


def drive(
    start: Float[Tensor, "*#batch 4"],
    acceleration: Float[Tensor, "*#batch time"],
    yaw_rate: Float[Tensor, "*#batch time"],
    dt: float,
    kind: Int[Tensor, "*#batch"],
) -> Float[Tensor, "*#batch time 4"]:
    """Roll out wished-for inputs as far as they are plausible, in the car's state form for every kind.

    Braking ends at a standstill, a vehicle turns only while it moves, and a static obstacle stays.
    """
    speed = start[..., 2:3]
    free = speed + dt * acceleration.cumsum(-1)
    after = free - (free - speed.clamp(max=0)).cummin(-1).values.clamp(max=0)
    before = torch.cat([speed.expand_as(after[..., :1]), after[..., :-1]], -1)
    limit = torch.minimum(_TIGHTEST_CURVATURE * before.abs(), _GRIP / before.abs().clamp(min=1.0))
    yaw_rate = yaw_rate.where((kind == int(Kind.PEDESTRIAN))[..., None], yaw_rate.clamp(-limit, limit))
    states = roll_out(start, torch.stack([(after - before) / dt, yaw_rate], -1), dt)
    return start[..., None, :].where((kind == int(Kind.STATIC))[..., None, None], states)
