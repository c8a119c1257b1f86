"""What the `torch` back end would ask of a GPU in one training step: operations, waits and memory.

They are counted, not timed, so the figures are the same on any machine. The batch matters only through its slowest
problem, and through the memory.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks import workload
from ijp_torch import AgentFormer, JointPlanner, PlannerConfig, SolverConfig, StageQP
from ijp_torch.datasets.samples import collate_samples
from ijp_torch.kernels.operators import Operator
from ijp_torch.prediction.loss import prediction_loss
from ijp_torch.qp.implicit import StructuredBackend
from ijp_torch.qp.torch import backend
from ijp_torch.training.losses import planning_losses

_WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "_unique2", "unique_dim", "_linalg_check_errors"}
"""Operations for which the host needs a value from the device. `item`, `bool`, `int` and `float` are the first."""


class Counter(TorchDispatchMode):
    """Counts operations that are not views, waits, and the peak of the bytes that their results hold."""

    def __init__(self) -> None:
        super().__init__()
        self.operations = self.waits = self.peak = self._held = 0
        self._alive: set[int] = set()

    def __torch_dispatch__(self, function: Any, types: Any, args: tuple = (), kwargs: dict | None = None) -> Any:
        result, name = function(*args, **(kwargs or {})), function.overloadpacket.__name__
        self.operations += not function.is_view
        by_mask = name == "index" and any(part is not None and part.dtype == torch.bool for part in args[1])
        self.waits += name in _WAITS or by_mask
        if not function.is_view:
            for part in result if isinstance(result, tuple | list) else [result]:
                if isinstance(part, torch.Tensor):
                    self._note(part.untyped_storage())
        return result

    def _note(self, storage: torch.UntypedStorage) -> None:
        if id(storage) not in self._alive:
            self._alive.add(id(storage))
            self._held += storage.nbytes()
            self.peak = max(self.peak, self._held)
            weakref.finalize(storage, self._forget, id(storage), storage.nbytes())

    def _forget(self, key: int, size: int) -> None:
        self._alive.remove(key)
        self._held -= size

    def of_kernels(self) -> AbstractContextManager[Any]:
        """Within this, an operator of ours also counts for each of its kernels and for each tensor that it clears."""
        return mock.patch.object(Operator, "_run", autospec=True, side_effect=partial(self._launch, Operator._run))

    def _launch(self, run: Callable[..., None], operator: Operator, sizes: Any, tensors: Any, gradients: Any) -> None:
        cleared = sum(array.cleared for array in operator.signature.outputs) if gradients is None else len(gradients)
        self.operations += len(operator.module(gradients is not None).kernels) + cleared
        run(operator, sizes, tensors, gradients)

    def figures(self) -> dict[str, float]:
        """The counts so far."""
        return {"operations": self.operations, "waits": self.waits, "peak_mb": round(self.peak / 1e6, 1)}


def measure(data: str, scenes: int, config: SolverConfig) -> dict[str, Any]:
    """A whole step with the default AgentFormer, each of the solver's calls in it, and the planner's own pass."""
    torch.manual_seed(0)
    found, predictor = workload.windows(data, scenes), AgentFormer()
    scene, future = collate_samples([found[index] for index in range(len(found))])
    planner = JointPlanner(PlannerConfig(solver=config), predictor.embedding_size)
    optimiser = torch.optim.AdamW([*predictor.parameters(), *planner.parameters()], 1e-4, foreach=True)
    counter, calls = Counter(), []

    def counted(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(qp: StageQP, *rest: Any) -> Any:
            operations, waits, result = counter.operations, counter.waits, function(qp, *rest)
            used = {"operations": counter.operations - operations, "waits": counter.waits - waits}
            calls.append({"call": name, "problems": qp.sizes.batch, **used})
            return result

        return call

    watched = StructuredBackend(counted("forward", backend.solve.solve), counted("backward", backend.solve.gradients))
    with mock.patch.object(backend, "solve", watched), counter.of_kernels(), counter:
        prediction, losses = predictor.predict_with_losses(scene, future)
        plan = planner(scene, prediction)
        losses |= planning_losses(scene, future, plan)
        sum(losses.values(), prediction_loss(prediction, future)).backward()
        waits = counter.waits
        optimiser.step()
        counter.waits = waits  # AdamW reads its step counts, which stay on the host whatever the device
        step, in_step = counter.figures(), calls.copy()

        calls.clear()
        leaves = prediction.map(lambda part: part.detach().requires_grad_(part.is_floating_point()))
        before = counter.operations
        sum(planning_losses(scene, future, planner(scene, leaves)).values()).backward()
        outside = counter.operations - before - sum(call["operations"] for call in calls)
    solver = {key: sum(call[key] for call in in_step) for key in ("operations", "waits")}
    figures = {"training_step": step, "planner_outside_solver": outside, "solver": solver, "calls": in_step}
    return figures | {"failed": int((~plan.ok).sum())}


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--scenes", type=int, default=16)
    parser.add_argument("--precision", choices=("float64", "float32"), default="float64")
    options = parser.parse_args()
    config = SolverConfig("torch", precision=options.precision)
    workload.report(measure(options.data, options.scenes, config), options.json)
