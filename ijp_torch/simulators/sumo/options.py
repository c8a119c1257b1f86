"""The command line for a user's simulation: their options, and ours where they have set none."""

import gzip
import os
import subprocess
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

from lxml import etree

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.installation import program

_SUBLANE_WIDTH = 0.8
"""With sublanes, drivers see an ego that is only partly in their lane [m]."""
_WITH_SUBLANES = ("SL2015", "default")
"""SUMO stops as soon as it loads a vehicle with any other model of lane changes."""
_WITH_VEHICLE_TYPES = ("route-files", "additional-files", "load-state")
_TRUE = ("true", "yes", "on", "1", "x", "t")


def command_line(path: Path, step_length: float, options: Mapping[str, Any]) -> list[str]:
    """For a configuration or a bare network. Each option is there once, as `--NAME=VALUE` with its main name."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    given = {_main_name(name): _as_text(value) for name, value in options.items()}
    is_network = _is_network(path)
    ours = {"net-file" if is_network else "configuration-file": path.resolve(), "step-length": step_length}
    ours["collision.action"] = "none"
    configured = {} if is_network else options_in(path)
    if (configured | given).get("mesosim", "").lower() in _TRUE:
        raise InputError("the simulation is mesoscopic (`mesosim`), so its vehicles have no place in a lane")
    if {*configured, *given}.isdisjoint({"lateral-resolution", "lanechange.duration"}):
        files = [
            file
            for name in _WITH_VEHICLE_TYPES
            for file in (
                _files(given[name], Path()) if name in given else _files(configured.get(name, ""), path.parent)
            )
        ]
        if _allow_sublanes(files):
            ours["lateral-resolution"] = _SUBLANE_WIDTH
    return [f"--{name}={value}" for name, value in (ours | given).items()]


def _main_name(name: str) -> str:
    name = str(name).lstrip("-")
    return _main_names().get(name, name)


@cache
def _main_names() -> dict[str, str]:
    """By each other name of an option, such as `W` for `no-warnings`. SUMO lists them itself."""
    template = subprocess.run([program("sumo"), "--save-template", "-"], capture_output=True, check=False)
    try:
        elements = ElementTree.fromstring(template.stdout).iter()
    except ElementTree.ParseError as error:
        raise InputError(f"SUMO does not run: {template.stderr.decode(errors='replace')[:400]}") from error
    return {name: element.tag for element in elements for name in element.get("synonymes", "").split()}


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def network_file(path: Path) -> Path:
    """The one that a configuration names, or a bare network itself."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if _is_network(path):
        return path
    if not (named := options_in(path).get("net-file")):
        raise InputError(f"{path}: this configuration names no net-file")
    if not (found := [file for file in _files(named, path.parent) if file.is_file()]):
        raise InputError(f"{path}: its net-file, {named}, does not exist")
    return found[0]


def _is_network(path: Path) -> bool:
    return path.name.lower().endswith((".net.xml", ".net.xml.gz"))


def input_files(configuration: Path) -> list[Path]:
    """The network, the traffic and the further files that a configuration names, as far as they exist."""
    configured = options_in(configuration)
    named = (_files(configured.get(name, ""), configuration.parent) for name in ("net-file", *_WITH_VEHICLE_TYPES))
    return sorted({file for files in named for file in files if file.is_file()})


def options_in(configuration: Path) -> dict[str, str]:
    """By their main names."""
    try:
        elements = ElementTree.parse(configuration).iter()
    except (ElementTree.ParseError, OSError, ValueError) as error:
        raise InputError(f"{configuration}: this is not a SUMO configuration: {error}") from error
    values = ((own.tag, own.get("value") or own.get("v") or (own.text or "").strip()) for own in elements)
    return {_main_name(name): value for name, value in values if value}


def _files(value: str, folder: Path) -> list[Path]:
    names = (os.path.expandvars(name.strip()) for name in value.split(",") if name.strip())
    return [folder / Path(spelling).expanduser() for name in names for spelling in {name, unquote(name)}]


def _allow_sublanes(files: Iterable[Path]) -> bool:
    """Whether all vehicle types in some files do, and in those that they include."""
    waiting, seen = list(files), set[Path]()
    while waiting:
        if (file := waiting.pop().resolve()) in seen:
            continue
        seen.add(file)
        # SUMO itself says what is wrong with a file.
        with suppress(OSError, EOFError, zlib.error, etree.XMLSyntaxError), file.open("rb") as plain:
            stream: Any = gzip.GzipFile(fileobj=plain) if plain.peek(2)[:2] == b"\x1f\x8b" else plain
            for _, element in etree.iterparse(stream, resolve_entities=False, no_network=True):
                if element.get("laneChangeModel", "default") not in _WITH_SUBLANES:
                    return False
                if element.tag == "include":
                    waiting.append(file.parent / element.get("href", ""))
                element.clear()
    return True
