"""Remembering the step and the horizon that a predictor was trained at, since its weights fit no others."""

import logging
from typing import Any, NamedTuple

import torch
from torch import nn

from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import SceneConfig

_log = logging.getLogger(__name__)


class Timing(NamedTuple):
    """The fields of a `SceneConfig` that say when a scene's states are."""

    dt: float
    horizon: int
    history: int

    @classmethod
    def of(cls, scenes: Scene | SceneConfig) -> "Timing":
        """That of a scene, or of the scenes that a config gives."""
        history = scenes.history if isinstance(scenes, SceneConfig) else scenes.history.shape[2]
        return cls(float(scenes.dt), int(scenes.horizon), int(history))

    def __str__(self) -> str:
        return f"dt {self.dt:g} s, horizon {self.horizon} and history {self.history}"


class _Watch:
    """A forward hook that warns, once, of each other timing."""

    def __init__(self, trained: Timing) -> None:
        self.trained, self._reported = trained, {trained}

    def __call__(self, _: nn.Module, positional: tuple[Any, ...], named: dict[str, Any]) -> None:
        scene = positional[0] if positional else named.get("scene")
        if torch.compiler.is_compiling() or not isinstance(scene, Scene):
            return
        if (given := Timing.of(scene)) not in self._reported:
            self._reported.add(given)
            _log.warning(
                "the predictor was trained at %s, and is given scenes with %s. Expect far larger errors: "
                "use its checkpoint's scene config, or train it at this one",
                *(self.trained, given),
            )


def trained_timing(predictor: nn.Module) -> Timing | None:
    """What `note_timing` was last told."""
    watch = _watch_on(predictor)
    return None if watch is None else watch.trained


def note_timing(predictor: nn.Module, trained: Timing) -> None:
    """From now on the predictor, and any copy of it, warns of scenes with another timing. Not if it has no weights."""
    if (watch := _watch_on(predictor)) is not None:
        watch.trained, watch._reported = trained, {trained}
    elif next(predictor.parameters(), None) is not None and not isinstance(predictor, torch.jit.ScriptModule):
        predictor.register_forward_pre_hook(_Watch(trained), with_kwargs=True)


def _watch_on(predictor: nn.Module) -> _Watch | None:
    return next((hook for hook in predictor._forward_pre_hooks.values() if isinstance(hook, _Watch)), None)
