"""Small tensors that are made once for each device.

Making a tensor from numbers on a GPU waits for all the work that is queued there, and a CUDA graph cannot record it.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor


def constant(values: Any, like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """A number or nested lists of numbers, on the device of `like` and by default in its dtype.

    The result is shared, and must not be changed in place.
    """
    if torch.compiler.is_compiling() or type(like) is not Tensor:
        return torch.tensor(values, dtype=dtype or like.dtype, device=like.device)
    return _made_once(_hashable(values), dtype or like.dtype, like.device)


def _hashable(values: Any) -> Any:
    if not isinstance(values, list | tuple):
        return values
    return tuple(map(_hashable, values)) if values and isinstance(values[0], list | tuple) else tuple(values)


@lru_cache(maxsize=4096)
def _made_once(values: Any, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # autograd could not use it otherwise
        return torch.tensor(values, dtype=dtype, device=device)
