"""From a file to a `Scenario`."""

import gzip
import re
import zlib
from pathlib import Path

from lxml import etree

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.commonroad.elements import to_number
from ijp_torch.datasets.commonroad.obstacles import OBSTACLE_TAGS, read_problems, read_tracks
from ijp_torch.datasets.commonroad.road import read_lanes
from ijp_torch.datasets.limits import MAX_FRAME_STEP, read_whole
from ijp_torch.runtime.text import decode
from ijp_torch.world.limits import check_counts
from ijp_torch.world.motion import LaneDirections
from ijp_torch.world.scenario import Scenario

SUFFIXES = (".xml", ".xml.gz")
_GZIP_MAGIC = b"\x1f\x8b"
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_UNUSED = {
    "*/occupancySet": "obstacles have a set-based prediction, which is not used: only their initial state is",
    "*/probabilityDistribution": "obstacles have a probabilistic prediction, which is not used",
    "environmentObstacle": "environment obstacles (buildings and the like) are not used",
}


def read_commonroad(path: Path) -> Scenario:
    """Read a CommonRoad file, plain or gzipped."""
    root = _parse(path)
    if root.tag != "commonRoad":
        raise InputError(f"not a CommonRoad file: its root element is <{root.tag}>")
    frame_step = to_number(root.get("timeStepSize"), "timeStepSize")
    if not 0 < frame_step <= MAX_FRAME_STEP:
        raise InputError(f"timeStepSize is {frame_step:g}; it must be above 0, and at most {MAX_FRAME_STEP:g}")
    check_counts(sum(1 for _ in root.iterchildren(*OBSTACLE_TAGS)), len(root.findall("lanelet")))
    lanes = read_lanes(root, frame_step)
    directions = LaneDirections(lanes)
    tracks = read_tracks(root, frame_step, directions)
    problems = {
        f"problem-{name}" if name in tracks else name: problem
        for name, problem in read_problems(root, frame_step, directions).items()
    }
    notes = tuple(f"{count} {note}" for where, note in _UNUSED.items() if (count := len(root.findall(where))))
    return Scenario(path.name, frame_step, tracks, lanes, problems, next(iter(problems), None), notes=notes)


def _parse(path: Path) -> etree._Element:
    content = read_whole(path)
    if content.startswith(_GZIP_MAGIC):
        try:
            with gzip.open(path) as stream:
                content = read_whole(stream)  # type: ignore[arg-type]
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"damaged gzip data: {error}") from error
    declared = _DECLARED_ENCODING.match(content)
    text = decode(content, declared[1].decode() if declared else None)
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        return etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"not well-formed XML: {error.msg}") from error
