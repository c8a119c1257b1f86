"""The suites by name. Each is imported once it is asked for."""

import re
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from ijp_torch.core.errors import InputError

if TYPE_CHECKING:
    from ijp_torch.suites.interface import Suite

SUITES = {
    "interaction": "ijp_torch.suites.interaction.suite:Interaction",
    "negotiation": "ijp_torch.suites.negotiation.suite:Negotiation",
    "task": "ijp_torch.suites.own.suite:OwnTask",
    "towns": "ijp_torch.suites.towns.suite:Towns",
    "sumocfg": "ijp_torch.suites.towns.suite:OwnTown",
}
_CONFIGURATION = re.compile(r".*\.sumocfg(:\d+)?", re.IGNORECASE | re.DOTALL)


def is_suite(source: str) -> bool:
    """Whether a source has the form `SUITE[:TASK[:SEED]]` or `FILE.sumocfg[:SEED]`."""
    return source.partition(":")[0] in SUITES or bool(_CONFIGURATION.fullmatch(source))


def find_suite(source: str) -> tuple["Suite", str]:
    """The suite of `SUITE[:TASK[:SEED]]` with its default options, and what follows its name."""
    name, _, selection = source.partition(":")
    if name not in SUITES and _CONFIGURATION.fullmatch(source):
        name, selection = "sumocfg", source
    if name not in SUITES:
        raise InputError(f"there is no suite {name!r}; there are {', '.join(SUITES)}")
    return resolve_name(SUITES[name])(), selection


@cache
def own_drivers() -> frozenset[str]:
    """Those of all suites."""
    return frozenset(driver for name in SUITES for driver in find_suite(name)[0].own_drivers)
