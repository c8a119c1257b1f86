"""A map from bare centre lines, as the data loaders of prediction give them: links, neighbours and widths are inferred.

A lane graph needs neighbours to start and end abreast, and loaders cut lines wherever a tensor is full. So pieces are
first joined into whole lanes, and these are cut again wherever what lies beside them changes.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ijp_torch.world.lanes import Lane, TrafficLight
from ijp_torch.world.polyline import Polyline

_USUAL_WIDTH, _NARROWEST, _WIDEST = 3.6, 2.8, 4.6
_NEAREST, _FURTHEST = 2.3, 5.0
"""How far apart the centre lines of two lanes are that lie side by side [m]."""
_PARALLEL, _ONWARDS = 0.97, 0.7
"""The least cosines between two such lanes, and between a lane and its successor."""
_IN_LINE, _OVERLAP, _GAP = 1.0, 1.0, 2.5
"""A successor starts within these of a line's end: to the side, before it and beyond it [m]."""
_GAP_PER_SPACING = 1.5
"""Or, beyond it, within so many times the distance between the line's points. Pieces need not share a point."""
_SPACING, _SHORTEST = 1.0, 3.0
"""Lanes are compared at points this far apart, and are not cut shorter than this [m]."""
_RAGGED_EDGE = 30.0
"""Lanes that end within this of each other end with the map. Neither is a lane drop [m]."""
_RED = (TrafficLight((("red", np.inf),)),)


class CentreLine(NamedTuple):
    """One lane, or a piece of one."""

    line: Polyline
    successors: tuple[int, ...] = ()
    """Places in the list of all lines."""
    speed_limit: float = np.inf
    red: bool = False
    """Whether its traffic must wait at its end."""


class _Samples(NamedTuple):
    """Points along all lines, line by line. Points and directions are complex numbers."""

    line: np.ndarray
    station: np.ndarray
    point: np.ndarray
    direction: np.ndarray

    @classmethod
    def of(cls, lines: Sequence[CentreLine]) -> "_Samples":
        """In the middles of equal stretches."""
        parts = []
        for index, (line, *_) in enumerate(lines):
            count = int(np.ceil(line.length / _SPACING))
            stations = (np.arange(count) + 0.5) * line.length / count
            points, directions = line.at(stations) @ (1, 1j), np.exp(1j * line.heading(stations))
            parts.append((np.full(count, index), stations, points, directions))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def beside(self, side: int, way: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """For each, the sample of the next lane (-1 for none), and how far away that is (NaN).

        Args:
            side: 1 for the left, and -1 for the right.
            way: 1 for a lane that runs the same way, and -1 for an oncoming one.
        """
        usual = self.point + side * _USUAL_WIDTH * 1j * self.direction
        tree = KDTree(np.column_stack([self.point.real, self.point.imag]))
        _, near = tree.query(np.column_stack([usual.real, usual.imag]), 8, distance_upper_bound=_USUAL_WIDTH / 2)
        is_found, near = near < len(usual), near % len(usual)
        offset = (self.point[near] - self.point[:, None]) / self.direction[:, None]
        apart, cosine = side * offset.imag, way * (self.direction[near] / self.direction[:, None]).real
        is_found &= (apart > _NEAREST) & (apart < _FURTHEST)
        is_found &= (cosine > _PARALLEL) & (abs(offset.real) < _SPACING)
        # Where lanes fork, several lie there. The most parallel one is the neighbour.
        misfit = np.where(is_found, abs(offset.real) + (1 - cosine) / (1 - _PARALLEL), np.inf)
        best = np.arange(len(near)), misfit.argmin(1)
        return np.where(is_found[best], near[best], -1), np.where(is_found[best], apart[best], np.nan)


def with_inferred_links(lines: Sequence[CentreLine]) -> list[CentreLine]:
    """Each line's successors are those that start where it ends, and run on in its direction."""
    if not lines:
        return []
    starts, ends = (np.array([own.line.points[place] for own in lines]) @ (1, 1j) for place in (0, -1))
    leaving = np.exp(1j * np.array([own.line.heading_at(0.0) for own in lines]))
    near = []
    for index, own in enumerate(lines):
        direction = np.exp(1j * own.line.heading_at(own.line.length))
        offset, turn = (starts - ends[index]) / direction, leaving / direction
        reach = max(_GAP, _GAP_PER_SPACING * own.line.length / (len(own.line.points) - 1))
        # Across a gap in a bend, the way leads half as far round as the next line points.
        aside = (offset * np.exp(-0.5j * np.angle(turn))).imag
        is_ahead = (offset.real > -min(_OVERLAP, own.line.length / 2)) & (offset.real < reach)
        near.append(set(np.flatnonzero(is_ahead & (abs(aside) < _IN_LINE) & (turn.real > _ONWARDS)).tolist()) - {index})
    # Where a piece is very short, the one after it is near too.
    nexts = (found.difference(*(near[other] for other in found)) for found in near)
    return [own._replace(successors=tuple(sorted(found))) for own, found in zip(lines, nexts, strict=True)]


def lanes_of(lines: Sequence[CentreLine]) -> dict[str, Lane]:
    """Lanes with bounds and neighbours. A lane is as wide as those beside it are away."""
    if not lines:
        return {}
    whole = _joined(lines)
    pieces = _cut(whole, _cuts(whole))
    samples = _Samples.of(pieces)
    (left, to_left), (_, to_right) = samples.beside(1), samples.beside(-1)
    apart = np.fmin.reduce([to_left, to_right, samples.beside(1, -1)[1], samples.beside(-1, -1)[1]])
    left_of = _left_neighbours(samples, left)
    right_of = {other: index for index, other in left_of.items()}
    lanes = {}
    for index, piece in enumerate(pieces):
        known = apart[(samples.line == index) & ~np.isnan(apart)]
        width = np.clip(np.median(known), _NARROWEST, _WIDEST) if len(known) else _USUAL_WIDTH
        heading = piece.line.heading(piece.line.stations)
        half = width / 2 * np.column_stack([-np.sin(heading), np.cos(heading)])
        lanes[str(index)] = Lane(
            left=piece.line.points + half,
            right=piece.line.points - half,
            successors=tuple(map(str, piece.successors)),
            left_neighbour=str(left_of[index]) if index in left_of else None,
            right_neighbour=str(right_of[index]) if index in right_of else None,
            speed_limit=piece.speed_limit,
            lights=_RED if piece.red else (),
        )
    return lanes


def _joined(lines: Sequence[CentreLine]) -> list[CentreLine]:
    """Lines that follow each other without a fork, a merge, a light or a new limit become one."""
    arrivals = Counter(other for own in lines for other in own.successors)
    next_of = {
        index: other
        for index, own in enumerate(lines)
        for other in own.successors
        if len(own.successors) == arrivals[other] == 1 and not own.red and own.speed_limit == lines[other].speed_limit
    }
    chains, chain_of, continuing = list[list[CentreLine]](), dict[int, int](), set(next_of.values())
    for first in sorted(range(len(lines)), key=lambda index: index in continuing):  # what is left at the end is a ring
        chain, index = [], first
        while index not in chain_of:
            chain_of[index] = len(chains)
            chain.append(lines[index])
            index = next_of.get(index, index)
        if chain:
            chains.append(chain)
    return [
        chain[-1]._replace(line=_end_to_end(chain), successors=tuple(chain_of[own] for own in chain[-1].successors))
        for chain in chains
    ]


def _end_to_end(chain: Sequence[CentreLine]) -> Polyline:
    """Without the points by which a piece overlaps the next, which would make a zigzag."""
    parts = []
    for own, following in pairwise(chain):
        reached, _ = own.line.project_point(following.line.points[0])
        parts.append(own.line.points[: max(int(own.line.stations.searchsorted(reached - _SPACING / 10)), 1)])
    return Polyline(np.concatenate([*parts, chain[-1].line.points]))


def _cuts(lines: Sequence[CentreLine]) -> list[list[float]]:
    """For each line, the arc lengths at which a neighbour starts, ends or is cut."""
    samples = _Samples.of(lines)
    sides = [samples.beside(side)[0] for side in (1, -1)]
    waiting = []
    for beside in sides:
        pairs = zip(samples.line.tolist(), np.where(beside < 0, -1, samples.line[beside]).tolist(), strict=True)
        runs = [(pair, [index for index, _ in run]) for pair, run in groupby(enumerate(pairs), lambda own: own[1])]
        lasting = [(pair, run) for pair, run in runs if len(run) * _SPACING >= _SHORTEST]
        waiting += [run[0] for (before, _), (pair, run) in pairwise(lasting) if before[0] == pair[0] and before != pair]
    cuts: list[list[float]] = [[] for _ in lines]
    for sample in waiting:  # it grows, as each cut is carried across the road
        index, station = samples.line[sample], samples.station[sample] - _SPACING / 2
        own = lines[index]
        is_new = all(abs(station - other) >= _SHORTEST for other in (0.0, own.line.length, *cuts[index]))
        if is_new and (own.successors or own.line.length - station > _RAGGED_EDGE):
            cuts[index].append(station)
            waiting += [beside[sample] for beside in sides if beside[sample] >= 0]
    return [sorted(own) for own in cuts]


def _cut(lines: Sequence[CentreLine], cuts: Sequence[Sequence[float]]) -> list[CentreLine]:
    firsts = np.cumsum([0, *(len(own) + 1 for own in cuts)]).tolist()
    pieces: list[CentreLine] = []
    for own, stations in zip(lines, cuts, strict=True):
        for start, end in pairwise([0.0, *stations, own.line.length]):
            inner = own.line.stations[(own.line.stations > start + 1e-2) & (own.line.stations < end - 1e-2)]
            line = Polyline(own.line.at(np.array([start, *inner, end])))
            if end < own.line.length:
                pieces.append(own._replace(line=line, successors=(len(pieces) + 1,), red=False))
            else:
                pieces.append(own._replace(line=line, successors=tuple(firsts[other] for other in own.successors)))
    return pieces


def _left_neighbours(samples: _Samples, left: np.ndarray) -> dict[int, int]:
    """Lanes that lie side by side along half of the shorter one. Each has one neighbour a side: the longest."""
    lengths, found = np.bincount(samples.line), left >= 0
    shared = Counter(zip(samples.line[found].tolist(), samples.line[left[found]].tolist(), strict=True))
    left_of, taken = dict[int, int](), set()
    for (index, other), count in shared.most_common():
        is_free = index != other and index not in left_of and other not in taken
        if is_free and 2 * count >= min(lengths[index], lengths[other]):
            left_of[index] = other
            taken.add(other)
    return left_of
