"""A user's function as a suite of one task, which is named as the function is imported."""

import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import numpy as np

from ijp_torch.core.digests import seed_of
from ijp_torch.core.errors import InputError
from ijp_torch.runtime.imports import code_digest
from ijp_torch.suites.interface import EpisodeId, Place, Suite
from ijp_torch.suites.own.episode import TaskEpisode
from ijp_torch.suites.own.task import Task
from ijp_torch.world.given_maps import checked_lanes

DrawTask = Callable[[np.random.Generator], Task]


@dataclass(frozen=True)
class OwnTask(Suite):
    """`task:MODULE.FUNCTION`."""

    name = "task"
    version = 1
    tasks = ()
    runs_users_code = True

    live: DrawTask | None = None
    """The function itself, if it cannot be imported, as in a notebook."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Stands for the code of such a function, so that its stored episodes are never taken for another's."""

    @classmethod
    def of(cls, function: DrawTask) -> tuple["OwnTask", str]:
        """The suite, and the name of its task."""
        module, name = getattr(function, "__module__", None), getattr(function, "__name__", type(function).__name__)
        if module != "__main__" and getattr(sys.modules.get(module or ""), name, None) is function:
            return cls(), f"{module}.{name}"
        return cls(function), name

    @property
    def options(self) -> dict[str, Any]:
        """It has none."""
        return {}

    def start(self, identity: EpisodeId, driver: str | None = None) -> TaskEpisode:
        """The function is called anew, so what its `others` remember starts afresh."""
        return TaskEpisode(self._draw(identity))

    def place(self, identity: EpisodeId) -> Place:
        """As the task gives it."""
        task = self._draw(identity)
        return Place(checked_lanes(task.lanes), [str(name) for name in task.route])

    def made_from(self, task: str) -> Any:
        """The function's module, and all that it imports."""
        return self.token if self.live else code_digest([self._function(task).__module__])

    def check_installation(self) -> None:
        """It needs no simulator."""

    def tasks_in(self, split: str) -> tuple[str, ...]:
        """There is none unless one is named."""
        raise InputError("name the function that draws the task, as task:MODULE.FUNCTION")

    def check_task(self, task: str) -> None:
        """Any function that can be imported will do."""
        self._function(task)

    def _function(self, task: str) -> DrawTask:
        try:
            function = self.live or resolve_name(task)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"task:{task} cannot be imported: {error}") from error
        if not callable(function):
            raise InputError(f"task:{task} is no function; name one as task:MODULE.FUNCTION")
        return function

    def _draw(self, identity: EpisodeId) -> Task:
        task = self._function(identity.task)(np.random.default_rng(seed_of(self.name, identity.seed, identity.split)))
        if not isinstance(task, Task):
            raise InputError(f"{identity.task} returned a {type(task).__name__}; it must return a Task")
        return task
