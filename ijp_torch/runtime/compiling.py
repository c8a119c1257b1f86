"""The one message that a machine's first use prints."""

import sys
import threading

_unsaid = threading.Lock()


def announce_compiling() -> None:
    """Say, once in a process, why nothing happens for a while."""
    if _unsaid.acquire(blocking=False):
        print("ijp-torch is compiling its kernels, once for this machine. That takes a while.", file=sys.stderr)
