"""The cost of an iterate, and the part of the QP that models its cost and its dynamics."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import ZEROS, Mat42, Mat44, Mat66, Vec6, function, kernel
from ijp_torch.kernels.maths import soft_norm, square
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.given import Predicted
from ijp_torch.planning.homotopy.terminal import terminal_value
from ijp_torch.planning.mpc.costs.jerk import jerk_of, jerk_weights
from ijp_torch.planning.mpc.costs.residual import Residual, saturating, stretch
from ijp_torch.planning.mpc.problem import PLAN, Problems, course_of
from ijp_torch.planning.mpc.slopes import by_inputs
from ijp_torch.planning.mpc.terms import COSTS
from ijp_torch.planning.mpc.trajectory import Trajectory, dynamics
from ijp_torch.planning.sizes import config, sizes

RESIDUALS = sum(cost.number for cost in COSTS)


@dataclass
class _Expansion:
    """A cost, and its Gauss-Newton model in the change of one body's variables."""

    cost: float = 0.0
    gradient: Vec6 = ZEROS
    hessian: Mat66 = ZEROS


class Model(Table):
    """The last five are as `StageQP` has them."""

    cost: Array[float] = smooth("problem step planned", cleared=False)
    beyond_merit: Array[float] = smooth("problem", cleared=False)
    """What the choice of a class adds to its merit: the terminal value, and the distance from the previous plan."""
    state_matrix: Array[Mat44] = smooth("linearised step planned", cleared=False)
    input_matrix: Array[Mat42] = smooth("linearised step planned", cleared=False)
    hessian: Array[Mat66] = smooth("linearised step planned", cleared=False)
    gradient: Array[Vec6] = smooth("linearised step planned", cleared=False)
    rate_weight: Array[Inputs] = smooth("linearised planned", cleared=False)


@function
def residual_of(p: int, t: int, body: int, number: int) -> Residual:
    """One of the `RESIDUALS` of all costs."""
    first = 0
    for _, cost in enumerate(COSTS):
        if number < first + cost.number:
            return cost.residual(p, t, body, number - first)
        first += cost.number
    return Residual()


@function
def _expansion(p: int, t: int, body: int) -> _Expansion:
    """A saturating term gets the parabola that touches it from above."""
    cost, gradient, hessian = 0.0, Vec6(), Mat66()
    for number in range(RESIDUALS):
        residual = residual_of(p, t, body, number)
        if residual.weight > 0.0:
            cost += residual.weight * saturating(residual.value, residual.scale)
            pull = residual.slopes * (2.0 * residual.weight / stretch(residual.value, residual.scale))
            gradient += pull * residual.value
            hessian += wp.outer(pull, residual.slopes)
    return _Expansion(cost, gradient, hessian)


@kernel("problem step planned")
def model_steps(p: int, t: int, body: int) -> None:
    """The damping keeps the QP strictly convex whichever weights are zero."""
    terms, jerk, weights = _expansion(p, t, body), jerk_of(p, t, body), jerk_weights(p, body)
    of_jerk = weights.acceleration * square(jerk.acceleration) + weights.yaw_rate * square(jerk.yaw_rate)
    Model.cost[p, t, body] = terms.cost + of_jerk
    if sizes.linearised == 0:
        return
    later, rate = jerk_of(p, t + 1, body), Inputs(2.0 * weights.acceleration, 2.0 * weights.yaw_rate)
    by_acceleration = rate.acceleration * (jerk.acceleration - later.acceleration)
    by_yaw_rate = rate.yaw_rate * (jerk.yaw_rate - later.yaw_rate)
    state_matrix, input_matrix = dynamics(p, t, body)
    Model.state_matrix[p, t, body] = state_matrix
    Model.input_matrix[p, t, body] = input_matrix
    Model.hessian[p, t, body] = terms.hessian + wp.diag(by_inputs(0.0, config.damping, config.damping))
    Model.gradient[p, t, body] = terms.gradient + by_inputs(0.0, by_acceleration, by_yaw_rate)
    if t == 0:
        Model.rate_weight[p, body] = rate


@kernel("problem")
def value_ends(p: int) -> None:
    """Keeping near the previous plan stops dithering."""
    end, speed = Trajectory.on_path[p, PLAN, sizes.step], Trajectory.bodies[p, PLAN, sizes.step].speed
    terminal = terminal_value(Problems.scene[p], course_of(p), end.station, end.offset, speed)
    Model.beyond_merit[p] = terminal + config.consistency_cost * _distance_from_previous(p)


@function
def _distance_from_previous(p: int) -> float:
    mean = 0.0
    for t in range(sizes.previous):
        ego, previous = Trajectory.bodies[p, PLAN, t + 1], Predicted.previous[Problems.scene[p], t]
        mean += soft_norm(ego.x - previous.x, ego.y - previous.y, 1e-3) / float(sizes.previous)
    return mean
