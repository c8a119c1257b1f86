"""From a file to a `Scenario`."""

import gzip
import zlib
from pathlib import Path

from lxml import etree

from ijp_torch.datasets.commonroad.elements import to_number
from ijp_torch.datasets.commonroad.obstacles import read_problems, read_tracks
from ijp_torch.datasets.commonroad.road import read_lanes
from ijp_torch.errors import InputError
from ijp_torch.world.scenario import Scenario

SUFFIXES = (".xml", ".xml.gz")
MAX_BYTES = 512 * 2**20
"""Largest document, after unzipping."""
_GZIP_MAGIC = b"\x1f\x8b"


def read_commonroad(path: Path) -> Scenario:
    """Read a CommonRoad file, plain or gzipped."""
    root = _parse(path)
    if root.tag != "commonRoad":
        raise InputError(f"not a CommonRoad file: its root element is <{root.tag}>")
    frame_step = to_number(root.get("timeStepSize"), "timeStepSize")
    if frame_step <= 0:
        raise InputError(f"timeStepSize is {frame_step:g}; it must be above 0")
    tracks = read_tracks(root, frame_step)
    problems = {
        f"problem-{name}" if name in tracks else name: problem
        for name, problem in read_problems(root, frame_step).items()
    }
    return Scenario(path.name, frame_step, tracks, read_lanes(root, frame_step), problems, next(iter(problems), None))


def _parse(path: Path) -> etree._Element:
    with path.open("rb") as stream:
        zipped = stream.read(2) == _GZIP_MAGIC
        stream.seek(0)
        try:
            content = (gzip.GzipFile(fileobj=stream) if zipped else stream).read(MAX_BYTES + 1)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"damaged gzip data: {error}") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"the document is larger than the limit of {MAX_BYTES // 2**20} MiB")
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        return etree.fromstring(content, parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"not well-formed XML: {error.msg}") from error
