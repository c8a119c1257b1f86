"""The other half of `uncompiled.py`. Importing it loads the compiler, which takes a second."""

from collections.abc import Callable
from typing import Any

import torch


@torch.compiler.disable
def call(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Nothing within the call is compiled."""
    return function(*arguments, **keywords)
