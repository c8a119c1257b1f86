"""Compiling kernels: quietly, once for all processes of a machine, and with one message."""

import contextlib
import hashlib
import linecache
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import torch
import warp as wp
from filelock import FileLock

from ijp_torch.kernels.translation import Translated
from ijp_torch.runtime.compiling import announce_compiling

_defining = threading.Lock()


class Module:
    """Some kernels and all that they call, as one module of Warp's."""

    def __init__(self, name: str, kernels: Sequence[Translated], backward: bool) -> None:
        routines: dict[str, Translated] = {}
        for kernel in kernels:
            _collect(kernel, routines)
        source = "\n\n".join(routine.source for routine in routines.values())
        self.name, self._lock = f"ijp_torch.{name}{'_backward' if backward else ''}", threading.Lock()
        self._digest = hashlib.sha256(f"{source}{backward}".encode()).hexdigest()[:16]
        self._loaded: set[str] = set()

        # Warp reads a function's source through `linecache`, and its callees from its globals.
        path = f"<{self.name}>"
        linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
        names: dict[str, Any] = {"wp": wp, "__name__": self.name}
        with _defining:
            for routine in routines.values():
                names |= routine.types
            exec(compile(source, path, "exec"), names)
            names["is_forward"] = _is_forward
            self.warp = wp.get_module(self.name)
            wp.set_module_options({"enable_backward": backward}, self.warp)
            inline = None if backward else True  # it would make the adjoints slower to compile, and no faster
            for routine in routines.values():
                if routine.routine.grid:
                    names[routine.name] = wp.kernel(names[routine.name], module=self.warp)
                else:
                    names[routine.name] = wp.func(names[routine.name], module=self.warp, inline=inline)
                    names[routine.name].is_differentiable = routine.routine.differentiated
        self.kernels = [names[kernel.name] for kernel in kernels]

    def is_cached(self, device: torch.device) -> bool:
        """Whether some process has compiled it for this kind of device."""
        return self._marker(device).exists()

    def load(self, device: torch.device) -> None:
        """Compile, or wait for the thread or process that does, or read the cache."""
        with self._lock:
            if str(device) in self._loaded:
                return
            marker = self._marker(device)
            with contextlib.ExitStack() as held:
                if not marker.exists():
                    held.enter_context(FileLock(marker.with_suffix(".lock")))
                if not marker.exists():
                    announce_compiling()
                with _quiet():
                    wp.load_module(self.warp, str(device), block_dim=1 if device.type == "cpu" else None)
                marker.touch()
            self._loaded.add(str(device))

    def _marker(self, device: torch.device) -> Path:
        return cache_folder() / f"{self.name}-{self._digest}-{device.type}.compiled"


def load_all(modules: Sequence[Module], device: torch.device, meanwhile: Callable[[], None]) -> None:
    """If some are not in the cache, compile them beside other slow work. Other processes wait for that."""
    if all(module.is_cached(device) for module in modules):
        return

    def load(order: Sequence[Module]) -> None:
        for module in order:
            module.load(device)

    with FileLock(cache_folder() / "ijp_torch.lock"), ThreadPoolExecutor(1) as pool:
        loading = pool.submit(load, modules)
        meanwhile()
        load(modules[::-1])
        loading.result()


@wp.func_native("return true;", "", "return false;")
def _is_forward() -> bool:  # type: ignore[empty-body]
    """False while an adjoint replays its kernel."""


def _collect(routine: Translated, found: dict[str, Translated]) -> None:
    if found.get(routine.name, routine).source != routine.source:
        raise TypeError(f"two functions of kernels are called {routine.name}")
    if routine.name not in found:
        for callee in routine.callees:
            _collect(callee, found)
        found[routine.name] = routine


@cache
def cache_folder() -> Path:
    """Start Warp, and return where it keeps compiled code: `$WARP_CACHE_PATH`, else in the user's cache folder.

    If that cannot be written to, a temporary folder serves.
    """
    with _defining, _quiet(), _without_native_warnings():
        try:
            wp.init()
            tempfile.TemporaryFile(dir=wp.config.kernel_cache_dir).close()
        except OSError:
            wp.config.kernel_cache_dir = tempfile.mkdtemp(prefix="ijp-torch-kernels-")
            wp.init()
    return Path(wp.config.kernel_cache_dir)


class _Quiet:
    """Warp reports its start and each module. The user's own level of reports returns when no thread is inside."""

    def __init__(self) -> None:
        self._lock, self._inside, self._level = threading.Lock(), 0, 0

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._inside:
                self._level, wp.config.log_level = wp.config.log_level, max(wp.config.log_level, wp.LOG_WARNING)
            self._inside += 1
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    wp.config.log_level = self._level


_quiet = _Quiet()


@contextlib.contextmanager
def _without_native_warnings() -> Iterator[None]:
    """Warp's library warns on standard error that a machine has no CUDA driver, which its user knows."""
    if torch.cuda.is_available() or sys.__stderr__ is None:
        yield
        return
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
