"""The benchmark must hand its peers the same problem."""

import math

import pytest
import torch

from benchmarks.peers import run_daqp, run_piqp
from benchmarks.screening import run_screened
from tests.support.qps import clarabel_inputs, random_qp


@pytest.mark.parametrize("peer", [run_piqp, run_daqp])
@pytest.mark.parametrize("apart", [True, False])
def test_a_screened_peer_finds_the_solution_from_fewer_rows(apart, peer):
    qp, seen = random_qp(0, batch=1, stages=6, blocks=5, rows=8), []
    qp.row_bound.add_(2)
    run = run_screened(qp, lambda part: seen.append(part) or peer(part), apart)
    torch.testing.assert_close(torch.from_numpy(run.inputs), clarabel_inputs(qp, 0), atol=1e-5, rtol=0)
    assert 0 < max(int((part.row_bound < math.inf).sum()) for part in seen) < qp.row_bound.numel() / 2
    assert seen[0].sizes.blocks == (1 if apart else 5)
