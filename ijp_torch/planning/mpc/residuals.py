"""The costs as residuals one by one, for an optimiser of least squares."""

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import kernel
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.mpc.costs.jerk import jerk_of, jerk_weights
from ijp_torch.planning.mpc.costs.residual import Residual
from ijp_torch.planning.mpc.model import RESIDUALS, residual_of
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.sizes import sizes


class Residuals(Table):
    """At one iterate."""

    of_costs: Array[Residual] = smooth(f"problem step planned {RESIDUALS}")
    jerk: Array[Inputs] = smooth("problem step planned")
    jerk_weight: Array[Inputs] = smooth("problem step planned")


@kernel(f"problem step planned {RESIDUALS}")
def _list(p: int, t: int, body: int, number: int) -> None:
    Residuals.of_costs[p, t, body, number] = residual_of(p, t, body, number)
    if number == 0:
        Residuals.jerk[p, t, body] = jerk_of(p, t, body)
        Residuals.jerk_weight[p, t, body] = jerk_weights(p, body)


list_residuals = Operator("residuals", [_list], sizes, Problems.scene)
