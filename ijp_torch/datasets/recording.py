"""A scenario that has been found, and is not read until it is needed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.limits import check_limits
from ijp_torch.world.scenario import Scenario


class Recording(NamedTuple):
    """Small, hashable, and fit to be sent to another process."""

    name: str
    reader: Callable[..., Scenario]
    arguments: tuple[Any, ...]
    files: tuple[Path, ...]
    """All that the scenario is made from. Errors name the first."""
    revision: int = 0
    """Of its reader. It goes up when the same files come to give another scenario, so that caches are cut again."""

    def read(self) -> Scenario:
        """The scenario. Raises `InputError`, naming the file, if it cannot be used."""
        with naming_file(self.files[0]):
            return check_limits(replace(self.reader(*self.arguments), name=self.name))

    def stamp(self) -> list[Any]:
        """Plain data that changes whenever a file or its reader does."""
        found = [path.stat() if path.exists() else None for path in self.files]
        stamp = [self.name, [status and (status.st_size, status.st_mtime_ns) for status in found]]
        return [*stamp, self.revision] if self.revision else stamp


def naming_file(path: Path) -> AbstractContextManager[None]:
    """Put the file's name in front of any error that it causes."""
    return naming_part(str(path))


@contextmanager
def naming_part(part: str) -> Iterator[None]:
    """Put the name of what is being read, such as a record or a track, in front of any error that it causes."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{part}: {error}") from error
    except OSError as error:
        raise InputError(f"{part}: {error.strerror or error}") from error


def whole_file(reader: Callable[[Path], Scenario]) -> Callable[[Path], list[Recording]]:
    """The lister of a format that has one scenario in one file."""
    return lambda path: [Recording(path.name, reader, (path,), (path,))]
