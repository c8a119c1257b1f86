"""The real places in SUMO's wheel, and a user's own. Each is read where it lies."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.installation import require
from ijp_torch.simulators.sumo.options import input_files, options_in
from ijp_torch.suites.towns.demand import write_random_trips
from ijp_torch.suites.towns.signals import write_cycles


class Town(Protocol):
    """What a simulation is started from."""

    @property
    def path(self) -> Path:
        """A configuration or a network."""

    def files(self) -> list[Path]:
        """All that it is made from."""

    def options(self, random: np.random.Generator, scratch: Path) -> dict[str, Any]:
        """Of the `sumo` program, for one episode. Files that they need are written to `scratch`."""


@dataclass(frozen=True)
class WheelTown:
    """These come as games, so their own configurations are not used: they leave lights to a player, and write files."""

    folder: str
    network: str
    traffic: tuple[str, ...] = ()
    """With none, trips are drawn at random."""
    additions: tuple[str, ...] = ()
    begins: tuple[int, int] = (0, 0)
    """The simulation begins at any time between these [s]."""

    @property
    def path(self) -> Path:
        """Of its network."""
        return Path(require("sumo").SUMO_HOME, "tools", "game", self.folder, self.network)

    def files(self) -> list[Path]:
        """Raise `InputError` if the wheel lacks one."""
        files = [self.path.with_name(name) for name in (self.network, *self.traffic, *self.additions)]
        if missing := [file for file in files if not file.is_file()]:
            raise InputError(f"{missing[0]}: this release of SUMO lacks the file; see constraints.txt for one with it")
        return files

    def options(self, random: np.random.Generator, scratch: Path) -> dict[str, Any]:
        """With its traffic, and with lights that switch by themselves."""
        traffic, additions = ([self.path.with_name(name) for name in own] for own in (self.traffic, self.additions))
        return {
            "route-files": traffic or [write_random_trips(self.path, random, scratch / "trips.rou.xml")],
            "additional-files": [*additions, write_cycles(self.path, scratch / "cycles.add.xml")],
            "begin": int(random.integers(*self.begins, endpoint=True)),
            "ignore-route-errors": True,
        }


@dataclass(frozen=True)
class ConfiguredTown:
    """A user's `.sumocfg`."""

    path: Path

    def files(self) -> list[Path]:
        """Itself, and the inputs that it names."""
        return [self.path, *input_files(self.path)]

    def options(self, random: np.random.Generator, scratch: Path) -> dict[str, Any]:
        """Outputs that it asks for are dropped, to save their time."""
        return {name: "NUL" for name in options_in(self.path) if name.endswith(("-output", "-dump"))}


_MOTORWAY_TRAFFIC = (f"osm.{kind}{part}.rou.xml" for part in ("", "_mw", "_mwb") for kind in ("passenger", "truck"))
TOWNS = {
    "braunschweig": WheelTown("bs3d", "bs.net.xml", ("bs3d.rou.xml",)),
    "braunschweig_measured": WheelTown(
        "fokr_bs_demo",
        "fokr_bs.net.xml.gz",
        ("15_16_bicycle.trips.xml", "15_16_ped.trips.xml", "15_16_veh.trips.xml.gz"),
        ("vtypes_default.add.xml", "signalPlan.add.xml"),
        begins=(54_000, 54_240),  # Its cyclists repeat for ever, so that later they fill the road.
    ),
    "wusterhausen": WheelTown("A10KW", "osm.net.xml", (*_MOTORWAY_TRAFFIC, "extra.rou.xml"), begins=(0, 1200)),
    "adlershof": WheelTown("DRT", "osm.net.xml"),
    "ingolstadt": WheelTown("fkk_in", "ingolstadt.net.xml.gz", ("fkk_in.rou.xml",)),
}
HELD_OUT = "ingolstadt"
"""The only town of `test`, and in no other split."""
