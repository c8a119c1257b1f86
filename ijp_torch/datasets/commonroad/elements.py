"""Numbers, points and shapes out of CommonRoad's XML elements."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from lxml.etree import _Element as Element

from ijp_torch.core.errors import InputError

SHAPES = ("rectangle", "circle", "polygon")


@contextmanager
def naming(element: Element) -> Iterator[None]:
    """Put the element's tag and id in front of any error raised while it is read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{element.tag} {element.get('id', '')} (line {element.sourceline}): {error}") from error


def identifier(element: Element, attribute: str = "id") -> str:
    """The element's id, or the id that it refers to."""
    value = element.get(attribute, "").strip()
    if not value:
        raise InputError(f"<{element.tag}> on line {element.sourceline} has no {attribute}")
    return value


def references(parent: Element, path: str) -> tuple[str, ...]:
    """The ids that some children refer to."""
    return tuple(identifier(child, "ref") for child in parent.iterfind(path))


def child(parent: Element, tag: str) -> Element:
    """A child that must exist."""
    found = parent.find(tag)
    if found is None:
        raise InputError(f"<{parent.tag}> on line {parent.sourceline} has no <{tag}>")
    return found


def word(parent: Element, tag: str) -> str:
    """A child's text; empty if there is no such child."""
    return (parent.findtext(tag) or "").strip()


def to_number(text: str | None, what: str) -> float:
    """A finite number."""
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} is {(text or '')[:40]!r}, which is not a finite number")
    return value


def number(parent: Element, tag: str, default: float | None = None) -> float:
    """A child's value. It may be plain, exact, or an interval, of which the middle is taken."""
    if default is not None and parent.find(tag) is None:
        return default
    element = child(parent, tag)
    if len(element) == 0:
        return to_number(element.text, f"<{tag}> on line {element.sourceline}")
    if element.find("exact") is not None:
        return number(element, "exact")
    return (number(element, "intervalStart") + number(element, "intervalEnd")) / 2


def point(element: Element) -> tuple[float, float]:
    """x and y."""
    return number(element, "x"), number(element, "y")


def points(parent: Element) -> np.ndarray:
    """All <point> children, as rows."""
    return np.array([point(element) for element in parent.iterfind("point")]).reshape(-1, 2)


def points_in_space(parent: Element) -> np.ndarray:
    """As `points`, with z as a third column. That is NaN where the file has none."""
    heights = [number(element, "z", math.nan) for element in parent.iterfind("point")]
    return np.column_stack([points(parent), heights])


def outline(parent: Element) -> np.ndarray:
    """Points whose extent is that of all the shapes in an element; none if it holds no shape."""
    parts = [np.empty((0, 2))]
    for shape in parent.iter(*SHAPES):
        if shape.tag == "polygon":
            parts.append(points(shape))
            continue
        if shape.tag == "circle":
            half = np.full(2, number(shape, "radius"))
        else:
            half = np.array([number(shape, "length"), number(shape, "width")]) / 2
        centre = shape.find("center")
        corners = half * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) - (number(shape, "originXShift", 0.0), 0.0)
        parts.append(rotated(corners, number(shape, "orientation", 0.0)) + (0.0 if centre is None else point(centre)))
    return np.concatenate(parts)


def position(element: Element) -> tuple[float, float] | None:
    """A point, or the middle of an uncertain region; None if the position is given by lanes alone."""
    exact = element.find("point")
    if exact is not None:
        return point(exact)
    region = outline(element)
    return tuple((region.min(0) + region.max(0)) / 2) if len(region) else None


def rotated(vectors: np.ndarray, angle: np.ndarray | float) -> np.ndarray:
    """Vectors turned counter-clockwise."""
    cos, sin, x, y = np.cos(angle), np.sin(angle), vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], -1)
