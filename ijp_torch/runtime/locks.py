"""Keeping a folder to one run at a time. A run that is killed leaves nothing that must be cleared by hand."""

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from filelock import FileLock, Timeout

from ijp_torch.core.errors import InputError
from ijp_torch.runtime import places

_LOCK, _LEASE = ".lock", ".running-"
_SECONDS_BETWEEN_RENEWALS, _MISSED_RENEWALS = 10.0, 3

_log = logging.getLogger(__name__)


class FolderInUseError(InputError):
    """Another run holds the folder."""


def sole_use(folder: str) -> AbstractContextManager[None]:
    """Hold a folder, or raise `FolderInUseError`."""
    places.prepare_folder(folder)
    return _leased(folder) if places.is_remote(folder) else _locked(folder)


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    lock = FileLock(places.inside(folder, _LOCK))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise FolderInUseError(folder) from None
    except (OSError, NotImplementedError) as error:
        _log.warning("%s cannot be locked, so take care that no other run uses it: %s", folder, error)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _leased(folder: str) -> Iterator[None]:
    """Object stores have no locks. Each run keeps rewriting a file of its own, and looks for those of others.

    It writes before it looks, so of two that start together at least one sees the other.
    """
    own, ended = _LEASE + uuid.uuid4().hex, threading.Event()

    def renew() -> None:
        places.write_bytes(places.inside(folder, own), uuid.uuid4().bytes)

    def keep_renewing() -> None:
        while not ended.wait(_SECONDS_BETWEEN_RENEWALS):
            with suppress(InputError):  # the next attempt may get through
                renew()

    renew()
    renewer = threading.Thread(target=keep_renewing, name="ijp-lease", daemon=True)
    renewer.start()
    try:
        for name in places.names_in(folder):
            if name.startswith(_LEASE) and name != own:
                _wait_out(folder, places.inside(folder, name))
        yield
    finally:
        ended.set()
        renewer.join()
        with suppress(InputError):
            places.remove(places.inside(folder, own))


def _wait_out(folder: str, lease: str) -> None:
    """Remove the lease of a run that has died. Watching it change needs no agreement between clocks."""

    def content() -> bytes | None:
        is_there = lease.rpartition("/")[2] in places.names_in(folder)
        return places.read_bytes(lease) if is_there else None

    _log.warning("%s is marked as in use; waiting to see whether that run is alive", folder)
    first = content()
    for _ in range(_MISSED_RENEWALS):
        time.sleep(_SECONDS_BETWEEN_RENEWALS)
        if content() not in (first, None):
            raise FolderInUseError(folder)
    places.remove(lease)
