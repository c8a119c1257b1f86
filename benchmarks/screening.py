"""Other solvers with the screening of our interior-point method, or with the answer's own rows.

A peer's clock runs for its solves alone. Checking the rows, cutting the problem up and setting up are free.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from benchmarks.peers import Peer
from benchmarks.workload import Timed, with_blocks
from ijp_torch import StageQP
from ijp_torch.qp.settings import NEAR_GAP

_VIOLATED = 1e-6
"""A constraint outside the working set joins it when it is violated by more than this. Ours do at 1e-8."""


def gaps_at(qp: StageQP, inputs: np.ndarray) -> Tensor:
    """(stage, constraint): how far one problem's rows, upper bounds and lower bounds are from being violated."""
    u, state, stages = torch.from_numpy(inputs), qp.initial[0, :, : qp.sizes.states, None], []
    for t in range(qp.sizes.stages):
        state = qp.state_matrix[0, t] @ state + qp.input_matrix[0, t] @ u[t, ..., None] + qp.offset[0, t, ..., None]
        stages.append(torch.cat([state[..., 0], u[t]], -1))
    values = (qp.row_coefficients[0] * torch.stack(stages)[:, qp.row_blocks[0]]).sum((-1, -2))
    return torch.cat([qp.row_bound[0] - values, (qp.upper[0] - u).flatten(1), (u - qp.lower[0]).flatten(1)], 1)


def with_constraints(qp: StageQP, chosen: Tensor) -> StageQP:
    """One problem with all but some constraints switched off."""
    upper, lower = (part.reshape(qp.upper.shape) for part in chosen[:, qp.sizes.rows :].chunk(2, 1))
    return qp.replace(
        row_bound=qp.row_bound.where(chosen[:, : qp.sizes.rows], torch.inf),
        upper=qp.upper.where(upper, torch.inf),
        lower=qp.lower.where(lower, -torch.inf),
    )


def _groups(qp: StageQP) -> np.ndarray:
    """A label for each block, which it shares with those that rows connect it to."""
    linked = np.zeros((qp.sizes.blocks,) * 2, bool)
    first, second = qp.row_blocks[0, qp.row_bound[0].isfinite().any(0)].T.numpy()
    linked[first, second] = True
    return connected_components(linked, directed=False)[1]


def run_screened(qp: StageQP, peer: Peer, apart: bool) -> Timed:
    """Solve without inequalities, add the violated ones, and solve their blocks again, until none is violated.

    Groups of blocks that no chosen row couples are solved `apart` or in one call. A backward pass is charged only
    for each block's last solve.
    """
    sizes = qp.sizes
    owner = torch.arange(sizes.blocks).repeat_interleave(sizes.inputs).repeat(2)
    ends = torch.cat([qp.row_blocks[0], owner[:, None].expand(-1, 2)])
    chosen, stale = torch.zeros(sizes.stages, sizes.constraints, dtype=torch.bool), np.arange(sizes.blocks)
    inputs, forward, backward = np.zeros(qp.lower.shape[1:]), 0.0, np.zeros(sizes.blocks)
    while len(stale):
        working = with_constraints(qp, chosen)
        label = _groups(working)
        parts = [label == group for group in np.unique(label[stale])]
        for members in parts if apart else [np.any(parts, 0)]:
            run = peer(with_blocks(working, torch.from_numpy(members)))
            inputs[:, members], backward[members] = run.inputs, (run.both - run.forward) / members.sum()
            forward += run.forward
        gaps = gaps_at(qp, inputs)
        violated = ((gaps < -_VIOLATED) & ~chosen).any(0)
        chosen, stale = chosen | (violated & (gaps < NEAR_GAP)), ends[violated].unique().numpy()
    return Timed(inputs, forward, forward + backward.sum())


def screened(settings: dict[str, Peer]) -> dict[str, Callable[[StageQP], Timed]]:
    """Each setting of a peer, in both ways of screening."""
    return {
        f"{name}, {'apart' if apart else 'together'}": lambda qp, peer=peer, apart=apart: run_screened(qp, peer, apart)
        for name, peer in settings.items()
        for apart in (True, False)
    }
