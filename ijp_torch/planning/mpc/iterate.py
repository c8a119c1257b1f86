"""Evaluating the joint problems at some inputs, and the QP that models them there."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.kernels.arrays import Data
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.mpc.model import Model, model_dynamics, model_steps, start_model, value_ends
from ijp_torch.planning.mpc.own_terms import OwnValues
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.rows import Kept, Prices, Screened, Solved, keep_rows, linearise_kept, screen_rows
from ijp_torch.planning.mpc.terms import CONSTRAINTS
from ijp_torch.planning.mpc.trajectory import Trajectory, find_segments, place_egos, roll_out_egos, roll_out_yielders
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.planning.sizes import sizes
from ijp_torch.qp.packed import PackedQP
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.solution import QPSolution

_assess = Operator(
    "assess",
    [
        roll_out_egos,
        find_segments,
        place_egos,
        roll_out_yielders,
        start_model,
        model_steps,
        model_dynamics,
        value_ends,
        *(kernel for constraint in CONSTRAINTS for kernel in constraint.decisions),
        screen_rows,
    ],
    sizes,
    Problems.scene,
)
_keep = Operator("keep", [keep_rows], sizes)
_linearise = Operator("linearise", [linearise_kept], sizes, Problems.scene)


@dataclass(frozen=True, eq=False)
class Iterate:
    """All costs and constraints at one trajectory of each problem."""

    data: Data
    own: OwnValues | None
    cost: Float[Tensor, " problem"]
    """All of the merit but the penalties of our own rows."""
    penalty: Float[Tensor, " problem"]
    """Those. They have a gradient only once rows have been kept."""

    @classmethod
    def at(
        cls,
        problems: Data,
        inputs: Float[Tensor, "problem time planned 2"],
        own: OwnTerms | None = None,
        linearised: bool = False,
    ) -> "Iterate":
        """Roll the inputs out, and evaluate. Only an iterate that is `linearised` has a QP."""
        problems = problems.resized(linearised=problems.sizes.problem if linearised else 0)
        data, values = _assess(problems.having({Trajectory.inputs: inputs})), None
        cost = data[Model.cost].sum((1, 2)) + data[Problems.base_cost]
        if own is not None:
            plan = data.sizes.plan
            variables = torch.cat([data[Trajectory.bodies][:, PLAN, 1 : plan + 1, :4], inputs[:, :plan, PLAN]], -1)
            values = OwnValues.at(own, variables)
            cost = cost + values.merit()
        return cls(data, values, cost, data[Screened.penalty].sum(1))

    @property
    def inputs(self) -> Float[Tensor, "problem time planned 2"]:
        """Of all planned bodies."""
        return self.data[Trajectory.inputs]

    @property
    def merit(self) -> Float[Tensor, " problem"]:
        """The nonlinear cost plus the penalties on violations. It depends on the inputs alone."""
        return self.cost + self.penalty

    def violations(self) -> Float[Tensor, "problem constraint"]:
        """The plan's worst, of each registered constraint and then of each of the user's."""
        ours = self.data[Screened.violation].amax(1)
        return ours if self.own is None else torch.column_stack([ours, *self.own.violations()])

    def keeping_violated(self) -> "Iterate":
        """With the gradient of its merit complete. It must not be `linearised`."""
        if not self.cost.requires_grad:
            return self
        return self._keeping(
            self.data.having({Kept.count: self.data[Screened.count], Kept.row: self.data[Screened.row]})
        )

    def keeping_pressed(self, solution: QPSolution) -> tuple["Iterate", QPSolution]:
        """With the rows that matter to its merit or to the solution of `packed_qp`, and that solution as theirs."""
        with torch.no_grad():
            data = _keep(
                self.data.having({Solved.variables: solution.variables, Solved.multipliers: solution.multipliers})
            )
        kept = self._keeping(data)
        of_rows, of_bounds = (
            data[Kept.multiplier][..., : kept.data.sizes.place],
            solution.multipliers[..., data.sizes.row :],
        )
        return kept, solution.replace(multipliers=torch.cat([of_rows, of_bounds], -1))

    def keeping_all(self) -> "Iterate":
        """With every row at its own place, as a `StageQP` has them."""
        size, like = self.data.sizes, self.data[Screened.count]
        every = constant(list(range(size.row)), like).expand(size.problem, size.step, -1)
        return self._keeping(self.data.having({Kept.count: torch.full_like(like, size.row), Kept.row: every}))

    def _keeping(self, data: Data) -> "Iterate":
        """On a GPU there is room for all rows, since to count them would be to wait."""
        count = data[Kept.count]
        data = _linearise(data.resized(place=int(count.max()) if count.device.type == "cpu" else data.sizes.row))
        penalty = data[Kept.penalty].sum((1, 2))
        return replace(self, data=data, penalty=self.penalty.detach() + (penalty - penalty.detach()))

    def model(self, lower: Tensor, upper: Tensor) -> StageQP:
        """The QP in the change of all states and inputs, with these bounds on the latter, but without rows."""
        data, like = self.data, self.inputs
        qp = StageQP(
            initial=like.new_zeros(len(like), data.sizes.planned, 6),
            state_matrix=data[Model.state_matrix],
            input_matrix=data[Model.input_matrix],
            offset=like.new_zeros(*like.shape[:3], 4),
            hessian=data[Model.hessian],
            gradient=data[Model.gradient],
            rate_weight=data[Model.rate_weight],
            lower=lower,
            upper=upper,
            row_blocks=data[Prices.blocks],
            row_coefficients=like.new_zeros(*like.shape[:2], 0, 2, 6),
            row_bound=like.new_zeros(*like.shape[:2], 0),
            slack_l1=data[Prices.l1],
            slack_l2=data[Prices.l2],
        )
        return qp if self.own is None else self.own.with_costs(qp)

    def model_within(self, radius: Tensor) -> StageQP:
        """The `model` in which the inputs keep their bounds, and none changes by more than `radius`."""
        lower, upper = (self.data[bound] - self.inputs for bound in (Problems.lower, Problems.upper))
        return self.model(lower.clamp(min=-radius), upper.clamp(max=radius))

    def packed_qp(self, model: StageQP, rows: type[Screened] | type[Kept]) -> PackedQP:
        """The `model` with the rows of one of the two tables."""
        data = self.data
        coefficients, bound = data[rows.coefficients].unflatten(-1, (2, 6)), data[rows.bound]
        fields = dict(model.items()) | {"row_coefficients": coefficients, "row_bound": bound}
        return PackedQP(**fields, row_count=data[rows.count], row_index=data[rows.row][..., : bound.shape[2]])

    def whole_qp(self, model: StageQP) -> StageQP:
        """The `model` with all rows, the user's too. They must have been kept."""
        coefficients = self.data[Kept.coefficients].unflatten(-1, (2, 6))
        qp = model.replace(row_coefficients=coefficients, row_bound=self.data[Kept.bound])
        return qp if self.own is None else self.own.with_rows(qp)
