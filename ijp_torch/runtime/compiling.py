"""The one message that a machine's first use prints."""

import sys
from functools import cache


@cache
def announce_compiling() -> None:
    """Say, once in a process, why nothing happens for a while."""
    print("ijp-torch is compiling its kernels, once for this machine. It takes under a minute.", file=sys.stderr)
