"""Validation of config values, with errors that name the key."""

import math
from collections.abc import Collection

from ijp_torch.core.errors import InputError


def require_positive(config: object, *names: str) -> None:
    """Refuse any of the named fields that is not a finite number above zero."""
    for name in names:
        if not 0 < getattr(config, name) < math.inf:
            raise _refusal(config, name, "above 0")


def require_non_negative(config: object, *names: str) -> None:
    """Refuse any of the named fields that is not a finite number of zero or more."""
    for name in names:
        if not 0 <= getattr(config, name) < math.inf:
            raise _refusal(config, name, "0 or more")


def require_share(config: object, *names: str) -> None:
    """Refuse any of the named fields that does not lie between zero and one."""
    for name in names:
        if not 0 <= getattr(config, name) <= 1:
            raise _refusal(config, name, "between 0 and 1")


def require_one_of(config: object, name: str, choices: Collection[str]) -> None:
    """Refuse the named field unless it is among `choices`."""
    if getattr(config, name) not in choices:
        raise _refusal(config, name, "one of " + ", ".join(choices))


def _refusal(config: object, name: str, wanted: str) -> InputError:
    return InputError(f"{type(config).__name__}.{name} is {getattr(config, name)!r}; it must be {wanted}")
