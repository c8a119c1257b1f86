"""How `auto` chooses on a GPU. Here both candidates run on the CPU, against a made-up clock."""

import pytest
import torch

from ijp_torch import SolverConfig
from ijp_torch.qp import fastest
from ijp_torch.qp.backends import load_backend
from ijp_torch.qp.implicit import StructuredBackend
from tests.support.qps import gradients, random_qp


@pytest.fixture
def race(monkeypatch):
    """The seconds that each back end is to take, or the error that it is to raise, and the calls that were made."""
    costs, calls, clock = {}, [], [0.0]

    def load(name, device):
        def solve(*arguments):
            calls.append(name)
            if isinstance(costs[name], Exception):
                raise costs[name]
            clock[0] += costs[name] + (100 if name == "numba" and calls.count(name) == 1 else 0)  # it compiles
            return load_backend(name, device).solve(*arguments)

        return StructuredBackend(solve, load_backend(name, device).gradients)

    monkeypatch.setattr(fastest, "load_backend", load)
    monkeypatch.setattr(fastest, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(fastest, "_chosen", {})
    return costs, calls


@pytest.mark.parametrize(("cost", "winner"), [(1, "torch"), (3, "numba"), (torch.OutOfMemoryError(), "numba")])
def test_the_faster_is_measured_once_and_then_solves_and_differentiates(race, cost, winner):
    costs, calls = race
    costs |= {"numba": 2, "torch": cost}
    assert fastest.fastest_backend(random_qp(0), SolverConfig()) == winner
    calls.clear()
    qp = random_qp(1, batch=3)
    leaf = qp.gradient.clone().requires_grad_()
    fastest.solve(qp.replace(gradient=leaf), SolverConfig(), None).variables.sin().sum().backward()
    assert calls == [winner]
    torch.testing.assert_close(leaf.grad, gradients(qp, SolverConfig())["gradient"], atol=1e-5, rtol=0)


def test_a_much_larger_batch_is_measured_anew(race):
    race[0].update(numba=1, torch=2)
    assert fastest.fastest_backend(random_qp(0), SolverConfig()) == "numba"
    race[0].update(numba=8)
    assert fastest.fastest_backend(random_qp(0, batch=16), SolverConfig()) == "torch"


def test_a_deterministic_run_times_nothing(race, monkeypatch):
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    assert fastest.fastest_backend(random_qp(0), SolverConfig()) == "numba" and not race[1]
