"""The cost of an iterate, and the part of the QP that models its cost and its dynamics."""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import Mat42, Mat44, Mat66, Vec6, decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import dynamic, soft_norm, square
from ijp_torch.planning.agents.weights import consistency_weight
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.given import Predicted
from ijp_torch.planning.mpc.costs.jerk import jerk_of, jerk_weights
from ijp_torch.planning.mpc.costs.residual import Residual, saturating, stretch
from ijp_torch.planning.mpc.ending import value_of_end
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_inputs
from ijp_torch.planning.mpc.terms import COSTS
from ijp_torch.planning.mpc.trajectory import Trajectory, dynamics
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.sizes import config, sizes

RESIDUALS = sum(cost.number for cost in COSTS)


class Model(Table):
    """The last five are as `StageQP` has them."""

    cost: Array[float] = smooth("problem step planned")
    beyond_merit: Array[float] = smooth("problem", cleared=False)
    """What the choice of a class adds to its merit: the terminal value, and the distance from the previous plan."""
    state_matrix: Array[Mat44] = smooth("linearised step planned", cleared=False)
    input_matrix: Array[Mat42] = smooth("linearised step planned", cleared=False)
    hessian: Array[Mat66] = smooth("linearised step planned", cleared=False)
    gradient: Array[Vec6] = smooth("linearised step planned", cleared=False)
    rate_weight: Array[Inputs] = smooth("linearised planned")


@function
def residual_of(p: int, t: int, body: int, number: int) -> Residual:
    """One of the `RESIDUALS` of all costs."""
    first = 0
    for _, cost in enumerate(COSTS):
        if number < first + cost.number:
            return cost.residual(p, t, body, number - first)
        first += cost.number
    return Residual()


@kernel("problem step planned")
def model_steps(p: int, t: int, body: int) -> None:
    """The Gauss-Newton model of the costs. A saturating term gets the parabola that touches it from above."""
    if _is_idle(p, body):
        return
    jerk, weights = jerk_of(p, t, body), jerk_weights(p, body)
    Model.cost[p, t, body] = weights.acceleration * square(jerk.acceleration) + weights.yaw_rate * square(jerk.yaw_rate)
    if sizes.linearised > 0:
        later, rate = jerk_of(p, t + 1, body), Inputs(2.0 * weights.acceleration, 2.0 * weights.yaw_rate)
        by_acceleration = rate.acceleration * (jerk.acceleration - later.acceleration)
        Model.gradient[p, t, body] = by_inputs(0.0, by_acceleration, rate.yaw_rate * (jerk.yaw_rate - later.yaw_rate))
        if t == 0:
            Model.rate_weight[p, body] = rate
    for number in range(dynamic(RESIDUALS)):
        residual = residual_of(p, t, body, number)
        if residual.weight > 0.0:
            Model.cost[p, t, body] += residual.weight * saturating(residual.value, residual.scale)
        if residual.weight > 0.0 and sizes.linearised > 0:
            pull = residual.slopes * (2.0 * residual.weight / stretch(residual.value, residual.scale))
            Model.gradient[p, t, body] += pull * residual.value
            Model.hessian[p, t, body] += wp.outer(pull, residual.slopes)


@decision_kernel("problem step planned")
def start_model(p: int, t: int, body: int) -> None:
    """The damping keeps the QP strictly convex whichever weights are zero. An idle body only has to stay at zero."""
    if sizes.linearised == 0:
        return
    weight = 1.0 if _is_idle(p, body) else config.damping
    Model.hessian[p, t, body] = wp.diag(by_inputs(0.0, weight, weight))
    if _is_idle(p, body):
        Model.gradient[p, t, body] = Vec6()
        Model.state_matrix[p, t, body] = Mat44()
        Model.input_matrix[p, t, body] = Mat42()


@kernel("problem step planned")
def model_dynamics(p: int, t: int, body: int) -> None:
    """Of the bodies that can move."""
    if sizes.linearised > 0 and not _is_idle(p, body):
        state_matrix, input_matrix = dynamics(p, t, body)
        Model.state_matrix[p, t, body] = state_matrix
        Model.input_matrix[p, t, body] = input_matrix


@decision
def _is_idle(p: int, body: int) -> bool:
    """Most EC agents never see the ego in their way, and then their inputs do nothing."""
    return body >= sizes.egos and not Yielders.all[p, body - sizes.egos].moves


@kernel("problem")
def value_ends(p: int) -> None:
    """Keeping near the previous plan stops dithering."""
    Model.beyond_merit[p] = value_of_end(p) + consistency_weight(Problems.scene[p]) * _distance_from_previous(p)


@function
def _distance_from_previous(p: int) -> float:
    mean = 0.0
    for t in range(sizes.previous):
        ego, previous = Trajectory.bodies[p, PLAN, t + 1], Predicted.previous[Problems.scene[p], t]
        mean += soft_norm(ego.x - previous.x, ego.y - previous.y, 1e-3) / float(sizes.previous)
    return mean
