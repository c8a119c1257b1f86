"""The kernel language on small examples: exact adjoints, and a refusal wherever Warp's would be wrong."""

from typing import NamedTuple

import pytest
import torch
import warp as wp

from ijp_torch import InputError
from ijp_torch.kernels.arrays import Array, Data, Settings, Table, smooth
from ijp_torch.kernels.language import decision, function, kernel
from ijp_torch.kernels.operators import OPERATORS, Operator
from ijp_torch.kernels.translation import translate


class Counts(NamedTuple):
    member: int
    step: int


counts = Settings(Counts)


class Toy(Table):
    given: Array[float] = smooth("member step")
    chain: Array[float] = smooth("member step")


@decision
def _largest(m: int) -> int:
    best = 0
    for t in range(counts.step):
        if Toy.given[m, t] > Toy.given[m, best]:
            best = t
    return best


@kernel("member")
def _recur(m: int) -> None:
    Toy.chain[m, 0] = 0.1 * Toy.given[m, _largest(m)]
    for t in range(1, counts.step):
        Toy.chain[m, t] = wp.sin(Toy.chain[m, t - 1]) * Toy.given[m, t]


@function
def _product(m: int) -> float:
    product = 1.0
    for t in range(counts.step):
        product = product * Toy.given[m, t]
    return product


@function
def _halving(x: float) -> float:
    while x > 1.0:
        x = x / 2.0
    return x


@function
def _writing(m: int) -> None:
    Toy.chain[m, 0] = 1.0


@pytest.fixture(scope="module")
def recur():
    operator = Operator("toy", [_recur], counts)
    yield lambda given: operator(Data(Counts(3, 5), {Toy.given: given}))[Toy.chain]
    del OPERATORS["toy"]


def test_a_recurrence_after_a_decision_has_torchs_values_and_gradients(recur):
    given = torch.randn(3, 5, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    expected = [0.1 * given.amax(1)]
    for column in given.T[1:]:
        expected.append(expected[-1].sin() * column)
    torch.testing.assert_close(recur(given), torch.stack(expected, 1), atol=1e-15, rtol=0)
    assert torch.autograd.gradcheck(recur, given, check_batched_grad=False)
    torch.testing.assert_close(torch.func.jacrev(recur)(given), torch.autograd.functional.jacobian(recur, given))


def test_a_tensor_of_the_wrong_shape_never_reaches_a_kernel(recur):
    with pytest.raises(InputError, match=r"\(3, 4\).*must be \(3, 5\)"):
        recur(torch.zeros(3, 4, dtype=torch.float64))


@pytest.mark.parametrize(
    ("routine", "cause"), [(_product, "carries product through a loop"), (_halving, "while"), (_writing, "writes to")]
)
def test_what_warp_would_differentiate_wrongly_is_refused(routine, cause):
    with pytest.raises(TypeError, match=cause):
        translate(routine)
