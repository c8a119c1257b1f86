import subprocess
import sys

import pytest
import torch
from torch.utils.data import DataLoader

from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.settings import SolverConfig
from tests.support.qps import random_qp


@pytest.fixture
def restore_threads():
    count = torch.get_num_threads()
    yield
    torch.set_num_threads(count)


def test_thread_count_does_not_change_a_bit(restore_threads):
    qp, results = random_qp(0, batch=37), []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        results.append(solve_qp(qp).variables)
    assert torch.equal(*results)


def solve_seed(seeds):
    torch.set_num_threads(2)
    return solve_qp(random_qp(seeds[0], batch=4)).variables


def test_forked_loader_workers_solve_beside_their_parent(restore_threads):
    expected = [solve_seed([seed]) for seed in range(4)]
    loader = DataLoader(range(4), num_workers=2, collate_fn=solve_seed, multiprocessing_context="fork", timeout=60)
    for seed, from_worker in enumerate(loader):
        assert torch.equal(from_worker, expected[seed])
        assert torch.equal(solve_seed([seed]), expected[seed])


def test_a_new_process_finds_the_compiled_solver_in_the_cache():
    solve_qp(random_qp(0))
    script = """
from ijp_torch.qp.numba.backend import _solve_drawn
from ijp_torch.qp.layer import solve_qp
from tests.support.qps import random_qp
solve_qp(random_qp(0))
print(len(_solve_drawn.stats.cache_hits), len(_solve_drawn.stats.cache_misses))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1 0\n"


def test_qpth_solves_large_batches_after_the_thread_count_was_set(restore_threads):
    torch.set_num_threads(2)
    qp = random_qp(1, batch=4, blocks=6, stages=14)
    through_qpth = solve_qp(qp, SolverConfig("qpth", screening=False))
    torch.testing.assert_close(through_qpth.variables, solve_qp(qp).variables, atol=1e-4, rtol=0)
