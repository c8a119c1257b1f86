"""A kinematic bicycle, fitted to how an unknown vehicle answers its steering."""

from dataclasses import dataclass, field

import numpy as np

DEAD_TIMES = np.linspace(0.0, 0.6, 13)
"""Those that a vehicle may be found to have [s]. A lag counts as one."""
_PRIOR = 0.02
"""The usual bicycle counts as one step in which distance times tan(steering) was this [m]."""
_WHEELBASE_RANGE = (0.4, 1.2)
"""As shares of the length."""
_LEAST_SLIP_SHARE = 0.15
"""A smaller fitted ratio of slip to steering is noise or lag: the heading is then the direction of travel."""
_BETTER = 0.9
"""A dead time is believed if it leaves less than this share of the error that the fit has without one."""


@dataclass(frozen=True)
class BicycleFit:
    """Least squares over all steps so far, in the steering s = tan(angle) that acted and the distance d then covered.

    The wheelbase comes from: change of heading = d s / wheelbase + b (change of s). The last term is that of a heading
    which is the direction of travel. The slip that a body's heading lacks comes from: sideways motion = c d s. Each of
    the `DEAD_TIMES` has its own s, and the one that explains the changes of heading best is believed.
    """

    products: np.ndarray = field(default_factory=lambda: np.zeros((len(DEAD_TIMES), 4, 4)))
    """Sums over the steps of the outer product of (d s, change of s, change of heading, sideways motion)."""

    def after(
        self, steering: np.ndarray, change: np.ndarray, along: float, sideways: float, turn: float
    ) -> "BicycleFit":
        """With one more step. `steering` and `change` have an entry for each of the `DEAD_TIMES`."""
        step = np.column_stack(np.broadcast_arrays(along * steering, change, turn, sideways))
        return BicycleFit(self.products + step[:, :, None] * step[:, None, :])

    @property
    def dead_time(self) -> float:
        """From a command until it turns the wheels [s]."""
        return float(DEAD_TIMES[self._best])

    @property
    def slip_share(self) -> float:
        """c, or 0 if the reported heading is the direction of travel."""
        products = self.products[self._best]
        share = min(float(products[0, 3] / (products[0, 0] + _PRIOR**2)), 1.0)
        return share if share > _LEAST_SLIP_SHARE else 0.0

    def wheelbase(self, length: float, usual_share: float) -> float:
        """Of a vehicle of some length [m]."""
        products, usual = self.products[self._best], np.array([1 / (usual_share * length), 0.0])
        inverse, _ = np.linalg.solve(products[:2, :2] + _PRIOR**2 * np.eye(2), products[:2, 2] + _PRIOR**2 * usual)
        shortest, longest = length * np.array(_WHEELBASE_RANGE)
        return float(1 / np.clip(inverse, 1 / longest, 1 / shortest))

    @property
    def _best(self) -> int:
        steered, together, turned = self.products[:, 0, 0], self.products[:, 0, 2], self.products[:, 2, 2]
        errors = turned - together.clip(0) ** 2 / (steered + 1e-9)
        return int(errors.argmin()) if errors.min() < _BETTER * errors[0] and steered[0] > _PRIOR**2 else 0
