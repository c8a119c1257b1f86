"""How many processes are worth starting."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ijp_torch.runtime.parallel import core_count

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def default_workers() -> int:
    """One for each core that this process may use, within its container's quota of processor time."""
    return min([core_count(), *(math.ceil(quota) for quota in _quotas())])


def _quotas() -> Iterator[float]:
    """In cores, of each of Linux's control groups that has one. Version 2 keeps it in one file, version 1 in two."""
    for folder in _group_folders():
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # without a quota, it is `max` or -1
                quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
                if quota > 0:
                    yield quota / period


def _group_folders() -> Iterator[Path]:
    """Of this process's group and those above it. A container sees its own group as the topmost."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                yield from (_GROUPS / ("cpu" if controllers else "") / above for above in (group, *group.parents))
