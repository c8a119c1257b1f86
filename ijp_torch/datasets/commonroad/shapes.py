"""The box around an obstacle's shape, and where it lies from the point that the obstacle's states are of."""

from typing import NamedTuple

import numpy as np
from lxml.etree import _Element as Element

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.commonroad.elements import SHAPES, child, number, outline, rotated

_TRUCK, _SEMI_TRAILER, _GROUPS = "truckShape", "semiTrailerTruckShape", ("shapeGroup", "shape")


class Box(NamedTuple):
    """In the frame of an obstacle's state."""

    length: float
    width: float
    centre: np.ndarray
    turn: np.ndarray | float = 0.0
    """Both may have a row for each state."""


def boxes_of(shape: Element, static: bool, hitch_angles: np.ndarray) -> list[Box]:
    """One box; or a tractor's and then its trailer's. A shape that is not known is an error."""
    parts = _parts(shape)
    if len(parts) == 1 and parts[0].tag == _TRUCK:
        return [_truck(parts[0])]
    if len(parts) == 1 and parts[0].tag == _SEMI_TRAILER:
        return [_truck(child(parts[0], _TRUCK)), _trailer(parts[0], hitch_angles)]
    if unknown := [part for part in parts if part.tag not in SHAPES]:
        known = f"{', '.join(SHAPES)} and groups of those, or one {_TRUCK} or {_SEMI_TRAILER}"
        raise InputError(f"its shape <{unknown[0].tag}> on line {unknown[0].sourceline} is not read; known are {known}")
    corners = outline(shape)
    if len(corners) == 0:
        raise InputError(f"its <shape> on line {shape.sourceline} is empty")
    # A turned rectangle would otherwise grow to its bounding box.
    turn = number(shape, "rectangle/orientation", 0.0) if static and len(shape) == 1 else 0.0
    corners = rotated(corners, -turn)
    length, width = np.ptp(corners, axis=0).tolist()
    return [Box(length, width, rotated((corners.min(0) + corners.max(0)) / 2, turn), turn)]


def _parts(group: Element) -> list[Element]:
    return [part for own in group.iterchildren("*") for part in (_parts(own) if own.tag in _GROUPS else [own])]


def _rear_axle(truck: Element) -> float:
    """Ahead of the truck's centre."""
    sizes = child(truck, "truckDims")
    return number(sizes, "distFromRearToRearAxle") - number(sizes, "length") / 2


def _truck(truck: Element) -> Box:
    sizes = child(truck, "truckDims")
    origin = number(truck, "originXShift") if truck.find("originXShift") is not None else _rear_axle(truck)
    return Box(number(sizes, "length"), number(sizes, "width"), np.array([-origin, 0.0]))


def _trailer(semi_trailer: Element, hitch_angles: np.ndarray) -> Box:
    truck, sizes = child(semi_trailer, _TRUCK), child(semi_trailer, "trailerDims")
    hitch = _rear_axle(truck) + number(child(truck, "truckDims"), "distFromRearAxleToHitch")
    from_hitch = np.array([number(sizes, "distFromFrontToHitch") - number(sizes, "length") / 2, 0.0])
    centre = _truck(truck).centre + np.array([hitch, 0.0]) + rotated(from_hitch, hitch_angles)
    return Box(number(sizes, "length"), number(sizes, "width"), centre, hitch_angles)
