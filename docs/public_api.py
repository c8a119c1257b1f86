"""The public API: every name here is imported with `from ijp_torch import ...`."""

import ijp_torch

__all__ = ijp_torch.__all__
globals().update({name: getattr(ijp_torch, name) for name in __all__})  # the package loads them on first use
