"""Where some inputs lead the planned bodies, and the derivatives of their steps."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import Mat42, Mat44, decision_kernel, function, kernel
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.paths import delayed
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.bodies import Body, Inputs, axle_arm, drive
from ijp_torch.planning.given import Agents
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.yielders import Yielders, gate_of
from ijp_torch.planning.reference.path import nearest_segment, path_heading, project
from ijp_torch.planning.sizes import sizes


@dataclass
class Delay:
    """An EC agent's station and speed, less the predicted ones."""

    lag: float
    speed_change: float


@dataclass
class OnPath:
    """One of the egos, in the path's frame."""

    station: float
    offset: float
    cos: float
    sin: float
    """Of the path's direction."""
    heading: float
    """The one that following the path takes: the path's own, abreast of the rear axle."""
    curvature: float


class Trajectory(Table):
    """One iterate of each problem. All that several terms need is worked out once."""

    inputs: Array[Inputs] = smooth("problem step planned")
    bodies: Array[Body] = smooth("problem planned instant", cleared=False)
    delays: Array[Delay] = smooth("problem ec instant")
    on_path: Array[OnPath] = smooth("problem egos instant", cleared=False)
    segment: Array[int] = fixed("problem egos instant", cleared=False)
    """The segment of the path that is nearest."""


@kernel("problem egos")
def roll_out_egos(p: int, ego: int) -> None:
    """An ego whose trajectory is given keeps to it, whatever its inputs."""
    size = Agents.size[Problems.scene[p], 0]
    Trajectory.bodies[p, ego, 0] = Problems.seed[p, 0]
    for t in range(sizes.step):
        if sizes.given > 0:
            Trajectory.bodies[p, ego, t + 1] = Problems.seed[p, t + 1]
        else:
            before = Trajectory.bodies[p, ego, t]
            Trajectory.bodies[p, ego, t + 1] = drive(before, size, Trajectory.inputs[p, t, ego], t)


@decision_kernel("problem egos instant")
def find_segments(p: int, ego: int, instant: int) -> None:
    """The adjoint then need not search again."""
    body = Trajectory.bodies[p, ego, instant]
    Trajectory.segment[p, ego, instant] = nearest_segment(Problems.scene[p], body.x, body.y)


@kernel("problem egos instant")
def place_egos(p: int, ego: int, instant: int) -> None:
    """The curvature is the path's over two metres."""
    b, body = Problems.scene[p], Trajectory.bodies[p, ego, instant]
    where = project(b, Trajectory.segment[p, ego, instant], body.x, body.y)
    axle = where.station - axle_arm(Agents.size[b, 0])
    heading, curvature = path_heading(b, axle), (path_heading(b, axle + 1.0) - path_heading(b, axle - 1.0)) / 2.0
    Trajectory.on_path[p, ego, instant] = OnPath(where.station, where.offset, where.cos, where.sin, heading, curvature)


@kernel("problem ec")
def roll_out_yielders(p: int, ec: int) -> None:
    """An agent drives as predicted until its input acts."""
    b, yielder, body = Problems.scene[p], Yielders.all[p, ec], sizes.egos + ec
    Trajectory.bodies[p, body, 0] = Futures.bodies[b, yielder.agent, 0]
    for t in range(sizes.step):
        if gate_of(p, ec, t) > 0.0:
            before, step = Trajectory.delays[p, ec, t], Clock.steps[t]
            gained = step.duration * Trajectory.inputs[p, t, body].acceleration * gate_of(p, ec, t)
            lag = before.lag + step.duration * (before.speed_change + gained / 2.0)
            Trajectory.delays[p, ec, t + 1] = Delay(lag, before.speed_change + gained)
            Trajectory.bodies[p, body, t + 1] = delayed(b, yielder.agent, t + 1, lag, before.speed_change + gained)
        else:
            Trajectory.bodies[p, body, t + 1] = Futures.bodies[b, yielder.agent, t + 1]


@function
def chosen_body(p: int, chosen: int, instant: int) -> Body:
    """An EC agent as planned, or a fixed one as predicted."""
    if chosen < sizes.ec:
        return Trajectory.bodies[p, sizes.egos + chosen, instant]
    return Futures.bodies[Problems.scene[p], Selected.agents[p, chosen], instant]


@function
def dynamics(p: int, t: int, body: int) -> tuple[Mat44, Mat42]:
    """Derivatives of step t in the state that it starts from, and in its input.

    An agent's change of position is carried along its path. How that turns its box is left out.
    """
    before, after, step = Trajectory.bodies[p, body, t], Trajectory.bodies[p, body, t + 1], Clock.steps[t]
    dt, late = step.duration, step.duration * step.duration / 2.0
    # fmt: off
    if body >= sizes.egos:
        cos, sin, gate = after.cos, after.sin, gate_of(p, body - sizes.egos, t)
        return Mat44(
            cos * before.cos, cos * before.sin, dt * cos, 0.0,
            sin * before.cos, sin * before.sin, dt * sin, 0.0,
            0.0, 0.0, 1.0, 0.0,
            0.0, 0.0, 0.0, 1.0,
        ), Mat42(
            late * gate * cos, 0.0,
            late * gate * sin, 0.0,
            dt * gate, 0.0,
            0.0, 0.0,
        )
    speed, heading = (before.speed + after.speed) / 2.0, (before.heading + after.heading) / 2.0
    cos, sin, arm = wp.cos(heading), wp.sin(heading), axle_arm(Agents.size[Problems.scene[p], 0])
    return Mat44(
        1.0, 0.0, dt * cos, -dt * speed * sin - arm * (after.sin - before.sin),
        0.0, 1.0, dt * sin, dt * speed * cos + arm * (after.cos - before.cos),
        0.0, 0.0, 1.0, 0.0,
        0.0, 0.0, 0.0, 1.0,
    ), Mat42(
        late * cos, -late * speed * sin - dt * arm * after.sin,
        late * sin, late * speed * cos + dt * arm * after.cos,
        dt, 0.0,
        0.0, dt,
    )
    # fmt: on
