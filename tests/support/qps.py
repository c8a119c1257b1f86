"""Random stage-structured problems, and outside solvers to check them with."""

import torch

from benchmarks.peers import run_clarabel, run_piqp
from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.problem import StageQP


def random_qp(seed, batch=2, stages=4, blocks=3, rows=4, states=4, inputs=2):
    """Problems whose solutions have inactive, active and violated rows, and active input bounds."""
    generator = torch.Generator().manual_seed(seed)

    def normal(*shape):
        return torch.randn(batch, *shape, generator=generator, dtype=torch.float64)

    def uniform(*shape):
        return torch.rand(batch, *shape, generator=generator, dtype=torch.float64)

    width = states + inputs
    root = 0.4 * normal(stages, blocks, width, width)
    return StageQP(
        initial=0.5 * normal(blocks, width),
        state_matrix=torch.eye(states) + 0.1 * normal(stages, blocks, states, states),
        input_matrix=0.4 * normal(stages, blocks, states, inputs),
        offset=0.1 * normal(stages, blocks, states),
        hessian=root @ root.mT + 0.1 * torch.eye(width),
        gradient=normal(stages, blocks, width),
        rate_weight=uniform(blocks, inputs),
        lower=-0.3 - uniform(stages, blocks, inputs),
        upper=0.3 + uniform(stages, blocks, inputs),
        row_blocks=torch.randint(blocks, (batch, rows, 2), generator=generator),
        row_coefficients=0.5 * normal(stages, rows, 2, width),
        row_bound=normal(stages, rows),
        slack_l1=0.2 + 3 * uniform(rows),
        slack_l2=0.2 + uniform(rows),
    )


def tied_qp(qp, stages=3, weight=1e5):
    """With pairs of heavy rows that hold the inputs of the first two blocks equal over the first stages."""
    batch, horizon, _, states, inputs, _ = qp.sizes
    own = torch.eye(states + inputs, dtype=torch.float64)[states:]
    difference = torch.stack([own, -own], 1)
    bound = torch.zeros(horizon, dtype=torch.float64).masked_fill(torch.arange(horizon) >= stages, torch.inf)
    ties = {
        "row_blocks": (1, torch.tensor([0, 1]).expand(batch, 2 * inputs, 2)),
        "row_coefficients": (2, torch.cat([difference, -difference]).expand(batch, horizon, -1, -1, -1)),
        "row_bound": (2, bound[:, None].expand(batch, -1, 2 * inputs)),
        "slack_l1": (1, bound.new_full((batch, 2 * inputs), weight)),
        "slack_l2": (1, bound.new_full((batch, 2 * inputs), weight / 10)),
    }
    return qp.replace(**{name: torch.cat([getattr(qp, name), more], dim) for name, (dim, more) in ties.items()})


def gradients(qp, config, loss=torch.sin):
    """The gradient of a loss on the solution, in every floating-point field."""
    leaves = {name: value.detach().clone().requires_grad_() for name, value in qp.items() if value.is_floating_point()}
    loss(solve_qp(qp.replace(**leaves), config).variables).sum().backward()
    return {name: leaf.grad for name, leaf in leaves.items()}


def clarabel_inputs(qp, index):
    return torch.from_numpy(run_clarabel(qp.select(slice(index, index + 1)), must_solve=True).inputs)


def piqp_inputs(qp, index):
    return torch.from_numpy(run_piqp(qp.select(slice(index, index + 1))).inputs)
