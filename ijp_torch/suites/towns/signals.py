"""Fixed cycles for lights that wait for a player to switch them."""

from functools import cache
from pathlib import Path
from xml.etree import ElementTree

from ijp_torch.suites.towns.demand import read_xml

_WAITING = 500.0
"""A phase that is longer than this waits for a player [s]."""
_GREEN, _YELLOW, _ALL_RED = 15, 4, 3
"""Of each stage of a cycle [s]."""


def write_cycles(network: Path, path: Path) -> Path:
    """An additional file in which each such light shows its waiting phases in turn."""
    root = ElementTree.Element("additional")
    for signal, stages in _stages(network).items():
        programme = ElementTree.SubElement(root, "tlLogic", id=signal, programID="cycle", type="static", offset="0")
        for state, following in zip(stages, (*stages[1:], stages[0]), strict=True):
            for ending, duration in ((None, _GREEN), ("y", _YELLOW), ("r", _ALL_RED)):
                letters = (
                    ending if ending and own in "Gg" and later not in "Gg" else own
                    for own, later in zip(state, following, strict=True)
                )
                ElementTree.SubElement(programme, "phase", duration=str(duration), state="".join(letters))
    path.write_bytes(ElementTree.tostring(root))
    return path


@cache
def _stages(network: Path) -> dict[str, list[str]]:
    stages: dict[str, list[str]] = {}
    for programme in read_xml(network).iterfind("tlLogic"):
        for phase in programme.iterfind("phase"):
            if float(phase.attrib["duration"]) > _WAITING:
                stages.setdefault(programme.attrib["id"], []).append(phase.attrib["state"])
    return stages
