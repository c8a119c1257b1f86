"""What the interior-point method needs of the cost and the dynamics, once the states are eliminated."""

from collections.abc import Callable
from typing import Protocol, Self

from jaxtyping import Bool, Float
from torch import Tensor

Free = Float[Tensor, "batch size"]
"""A vector in the free variables, of which there is one for each input of each block and stage."""
Stages = Float[Tensor, "batch stage width"]
"""Stage variables, with all blocks side by side."""
Forms = Float[Tensor, "batch stage width width"]
"""A symmetric matrix on each stage's variables."""


class Space(Protocol):
    """The trajectories that obey the dynamics, z = origin + expand(free variables), and the cost on them."""

    @property
    def origin(self) -> Stages:
        """The trajectory of zero inputs."""

    def select(self, index: Tensor) -> Self:
        """Some members of the batch."""

    def variables_of(self, inputs: Float[Tensor, "batch stage block input"]) -> Free:
        """The free variables that give these inputs."""

    def expand(self, step: Free) -> Stages:
        """How the stage variables change with the free ones."""

    def reduce(self, gradient: Stages, plus: Free) -> Free:
        """The transpose of `expand`, added to `plus`."""

    def cost_gradient(self, variables: Free) -> Free:
        """The gradient of the quadratic cost."""

    def cost_curvature(self, step: Free) -> Free:
        """How that gradient changes with a step."""

    def per_input(self, gradient: Free) -> Free:
        """A gradient in the units of the inputs, in which the tolerance is meant."""

    def costates(
        self, gradient: Float[Tensor, "batch stage block variable"]
    ) -> Float[Tensor, "batch stage block state"]:
        """The multipliers of the dynamics that balance a gradient in the states."""

    def factorise(self, forms: Forms) -> tuple[Callable[[Free], Free], Bool[Tensor, " batch"]]:
        """A function that divides by the Hessian of the cost plus `forms`, and where that is not definite."""
