"""Finding SUMO's wheels, which are optional."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from ijp_torch.core.errors import InputError


def require(name: str) -> ModuleType:
    """One of `sumo`, `sumolib` and `traci`."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"SUMO is needed, and {name} is missing: run `pip install '.[sim]'` in a clone of ijp-torch"
        ) from error


def require_all() -> None:
    """Say that SUMO is missing before any work is begun."""
    for name in ("sumo", "sumolib", "traci"):
        require(name)


def program(name: str) -> str:
    """The path of `sumo` or `netconvert` in the wheel. Another SUMO on the machine is never used."""
    return str(Path(require("sumo").SUMO_HOME, "bin", name))
