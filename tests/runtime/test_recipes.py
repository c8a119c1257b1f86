import io
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from torch import nn

from ijp_torch import AgentFormer, InputError
from ijp_torch.runtime.recipes import build_module, recipe_of


@dataclass(frozen=True)
class Gains:
    factors: tuple[float, ...] = (1.0,)


class Derived(nn.Module):
    def __init__(self, most=1.0, offset=0.0, scale=1.0):
        super().__init__()
        self.most, self.shift = 2 * most, torch.tensor(offset)
        self.register_buffer("factor", torch.tensor(scale), persistent=False)

    def forward(self, x):
        return (self.most - x + self.shift) * self.factor


class Network(nn.Module):
    def __init__(self, width: int, slope: float = 0.01, gains: Gains | None = None, last: nn.Module | None = None):
        super().__init__()
        self.width, self.slope, self.gains, self.last = width, nn.LeakyReLU(slope), gains or Gains(), last
        self.layer = nn.LSTM(3, width)

    def forward(self, x):
        y = self.slope(self.layer(x)[0]) * sum(self.gains.factors)
        return y if self.last is None else self.last(y)


class Activated(nn.Module):
    def __init__(self, activation=torch.relu, smooth=False, gain=1.0):
        super().__init__()
        self.first, self.second, self.third = activation, nn.GELU() if smooth else nn.ReLU(), lambda x: gain * x

    def forward(self, x):
        return self.third(self.second(self.first(x)))


class Declared(Activated):
    def __init__(self, smooth=False):
        super().__init__(smooth=smooth)
        self.init_args = {"smooth": smooth}


class Scaled(AgentFormer):
    def __init__(self, gain=1.0, **others):
        super().__init__(**others)
        self.gain = gain


def again(module):
    torch.save({"recipe": recipe_of(module), "weights": module.state_dict()}, stream := io.BytesIO())
    stored = torch.load(io.BytesIO(stream.getvalue()), weights_only=True)
    built = build_module(stored["recipe"])
    built.load_state_dict(stored["weights"])
    return built


@pytest.mark.parametrize(
    "make",
    [
        lambda: Derived(np.float64(0.1), 3.0, 0.5),
        lambda: Network(5, 0.4, Gains((2.0, 3.0)), Derived(0.2)),
        lambda: Activated(),
        lambda: Declared(smooth=True),
    ],
)
def test_a_module_comes_back_computing_the_same(make):
    module, x = make(), torch.linspace(-2, 2, 12).view(4, 3)
    assert torch.equal(again(module)(x), module(x))


def test_a_subclass_keeps_its_own_arguments_and_those_that_it_passes_on():
    built = again(Scaled(0.3, width=8, heads=2))
    assert (built.gain, built.embedding_size) == (0.3, 8)


@pytest.mark.parametrize(
    ("arguments", "part"), [({"activation": torch.tanh}, "first"), ({"smooth": True}, "second"), ({"gain": 2}, "third")]
)
def test_one_that_would_come_back_otherwise_is_refused_with_what_to_do(arguments, part):
    with pytest.raises(InputError, match=f"another `{part}`.*init_args"):
        again(Activated(**arguments))
