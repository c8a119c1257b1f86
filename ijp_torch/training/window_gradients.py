"""The planning gradient of one training step, window by window."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from ijp_torch.core.window_gate import WindowGate, opened
from ijp_torch.planning.plan import Plan
from ijp_torch.runtime.text import writable
from ijp_torch.world.scene import Scene

_NO_GRADIENT = 1e-8
"""A smaller norm is what the solver's tolerance leaves of zero."""


class WindowGradients:
    """Clips each of the step's calls of the planner by itself, and afterwards tells where the gradient came from."""

    def __init__(self, limit: float | None) -> None:
        self._limit = limit
        self._calls: dict[str, tuple[Scene, WindowGate]] = {}

    def planned(self, name: str, planner: Callable[..., Plan], scene: Scene, *others: Any) -> Plan:
        """`planner(scene, *others)`, behind a gate of that name."""
        gate = WindowGate(len(scene.valid), self._limit)
        self._calls[name] = scene, gate
        with opened(gate):
            return planner(scene, *others)

    def follow_scale_of(self, loss: Tensor) -> None:
        """So that the limit means the same under mixed precision and with accumulated batches."""
        gates = [gate for _, gate in self._calls.values()]

        def note(scale: Tensor) -> None:
            for gate in gates:
                gate.scale = scale.detach()

        if gates and loss.requires_grad:
            loss.register_hook(note)

    def figures(self) -> dict[str, Tensor]:
        """After the backward pass. The largest's share is of the squared norms, before clipping."""
        figures = {}
        for name, (_, gate) in self._calls.items():
            if gate.norms is not None:
                squares = gate.norms.square()
                figures[f"windows/{name}/share_without_gradient"] = (gate.norms < _NO_GRADIENT).float().mean()
                figures[f"windows/{name}/share_of_largest"] = squares.max() / squares.sum().clamp(min=_NO_GRADIENT**2)
                figures[f"windows/{name}/largest_norm"] = gate.norms.max()
                if self._limit is not None:
                    figures[f"windows/{name}/share_clipped"] = (gate.norms > self._limit).float().mean()
        return figures

    def largest(self) -> dict[str, str]:
        """The name of the window with the largest gradient, in each call."""
        names = {}
        for name, (scene, gate) in self._calls.items():
            if gate.norms is not None and scene.frames:
                frame = scene.frames[int(gate.norms.argmax())]
                window = f"{frame.scenario}, ego {frame.agent_ids[0]}, at {frame.time:g} s"
                names[f"windows/{name}/largest"] = writable(window)
        return names
