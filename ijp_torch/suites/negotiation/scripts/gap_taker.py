"""Along a fixed path: wait short of the others' way, and go when those who are believed to react could keep clear."""

import numpy as np

from ijp_torch.suites.interaction.manners import outline
from ijp_torch.suites.interaction.scripts import stopping_speed, way_round
from ijp_torch.suites.interaction.tasks import EGO_SIZE
from ijp_torch.suites.negotiation.episode import Episode
from ijp_torch.suites.negotiation.scripts.beliefs import DT, TIMES, Cars, Guess, cars_of, cars_on, speeds_towards
from ijp_torch.suites.negotiation.setup import Setup
from ijp_torch.world.polyline import Polyline

_CLEARANCE, _LENGTHWISE_CLEARANCE = 0.2, 0.6
_RING_RADIUS = 17.0
_LAG = 0.35
"""By which the ego falls behind its plan [s]."""
_WIDEST_SIDE = 1.55
"""No car's side is further from its path [m]."""


class GapTaker:
    """Where it joins a queue, it waits with its nose near enough to be noticed."""

    def __init__(self, setup: Setup, guess: Guess | None) -> None:
        self._setup, self._guess, self._going = setup, guess, False
        self._path = way_round(setup) if setup.obstacles else setup.road.centre_line(setup.route)
        self._joins = bool(setup.streams) and setup.route[-1] in setup.streams[0].lanes
        self._cruise = setup.streams[0].speed if self._joins else 6.0
        self._stations = np.arange(setup.start_station, setup.start_station + 60.0, 0.1)
        outlines = outline(self._poses(self._stations, self._stations), EGO_SIZE)
        if setup.streams:
            offsets = setup.streams[0].path.project(outlines)[1]
            self._side = float(np.sign(offsets[np.abs(offsets).min(1).argmin() // 2].mean()))
            self._apart = np.minimum.accumulate(np.abs(offsets).min(1))
            """How near the ego's body has come to the stream's path, at each of `_stations`."""
        else:
            self._apart = _WIDEST_SIDE - 2.6 - outlines[..., 0].max(1)

    def plan(self, episode: Episode) -> np.ndarray:
        """Rows of (x, y, speed, heading)."""
        state = episode.vehicle.state
        here, groups = self._path.project_point(state[:2])[0], self._groups(episode)
        speeds = speeds_towards(state[2], self._cruise)
        late = np.interp(TIMES - _LAG, TIMES, speeds, left=state[2])
        onward, line = self._poses(here + DT * late.cumsum(), late), self._line(groups, here)
        near = line - here < 2.5 + state[2] * 0.9 + state[2] ** 2 / 4
        self._going &= here > line or state[2] > 1.0  # until then it can still think again
        self._going |= near and all(self._is_clear(cars, onward) for cars in groups)
        if self._going:
            wanted = min([self._cruise, *(self._behind(cars, state) for cars in groups)])
        else:
            wanted = min(max(self._cruise, state[2]), stopping_speed(line - here - 0.45 * state[2]))
        speeds = speeds_towards(state[2], wanted)
        stations = here + DT * speeds.cumsum()
        return np.column_stack([self._path.at(stations), speeds, self._path.heading(stations + DT * speeds / 2)])

    def _poses(self, stations: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        return np.column_stack([self._path.at(stations), speeds, self._path.heading(stations)])

    def _line(self, groups: list[Cars], here: float) -> float:
        """The station at which to wait: clear of all who will pass before one is believed to stop."""
        side = _WIDEST_SIDE + 0.2 if self._joins or not self._setup.streams else self._setup.lane_width - 1.1
        if self._joins:
            cars = groups[0]
            nose = cars.path.project_point(self._path.at(self._station_at(side) + EGO_SIZE[0] / 2))[0]
            coming = cars.rears < nose + 4.0
            sides = (self._side * cars.places + cars.half_widths)[coming]
            lines = np.maximum.accumulate(sides) + _CLEARANCE
            to_go = 2.0 + np.sqrt(2 * max(self._station_at(side) - here, 0.0))
            has_room = (nose - cars.fronts > cars.speeds * (to_go + cars.reaction))[coming] | (cars.speeds[coming] < 1)
            stops = has_room & (sides + cars.notice[coming] > lines + 0.05)
            side = float(lines[stops.argmax()]) if stops.any() else max(side, lines[:8].max(initial=0.0))
        return self._station_at(side)

    def _station_at(self, side: float) -> float:
        return float(self._stations[(self._apart < side).argmax() - 1])

    def _groups(self, episode: Episode) -> list[Cars]:
        groups = [cars_of(episode, stream, self._guess) for stream in self._setup.streams]
        if "ring_south" in self._setup.edges:  # In a bend, the ends of a long vehicle stick out.
            swing = (groups[0].fronts - groups[0].rears) ** 2 / (8 * _RING_RADIUS)
            groups = [groups[0]._replace(half_widths=groups[0].half_widths + swing, notice=groups[0].notice - swing)]
        for name, (x, y, _, heading) in episode.frames[-1].items():
            if name.startswith("walker") and abs(y) < 15:
                path = Polyline(np.array([[x, y], [x, y + np.sign(np.sin(heading))]]))
                person = cars_on(episode, path, [name], self._guess)
                groups.append(person._replace(notice=np.full(1, -5.0), half_widths=person.half_widths + 0.3))
        return groups

    def _is_clear(self, cars: Cars, poses: np.ndarray) -> bool:
        stations, offsets = (part[:, None] for part in cars.path.project(outline(poses, EGO_SIZE)))
        beyond_side, times = np.abs(offsets - cars.places[:, None]) - cars.half_widths[:, None], TIMES[:, None]
        speeds = cars.speeds + 1.0 * cars.refuses
        noticed = np.where(beyond_side < cars.notice[:, None] - 0.05, stations, -np.inf).max(-1)
        brakes_at = np.where(noticed > cars.fronts + speeds * times, times, np.inf).min(0) + cars.reaction + 0.2
        braking = 0.8 * cars.braking
        braked = np.clip(times - brakes_at, 0.0, speeds / braking)
        driven = speeds * (np.minimum(times, brakes_at) + braked) - braking * braked**2 / 2
        in_the_way = beyond_side < _CLEARANCE / 2
        first, last = np.where(in_the_way, stations, np.inf).min(-1), np.where(in_the_way, stations, -np.inf).max(-1)
        # One who is ahead may be slower than it is now, and one who is behind faster.
        slowest = np.minimum(cars.speeds, np.append(np.inf, cars.speeds[:-1] + 0.3))
        fronts, rears = cars.fronts + driven, cars.rears + 0.9 * slowest * times
        is_behind = (first > fronts + _LENGTHWISE_CLEARANCE).all(0)
        if self._joins:  # The ego then follows whoever is ahead as it comes in.
            has_come_in = np.isfinite(first).cumsum(0) * DT > 1.2
            return bool((is_behind | (has_come_in | (rears > last + 0.3)).all(0)).all())
        return bool((is_behind | (last < rears - _LENGTHWISE_CLEARANCE).all(0)).all())

    def _behind(self, cars: Cars, state: np.ndarray) -> float:
        """The speed at which to follow a queue that the ego joins."""
        nose = state[:2] + EGO_SIZE[0] / 2 * np.array([np.cos(state[3]), np.sin(state[3])])
        here, offset = cars.path.project_point(nose)
        return cars.following_speed(here + 0.5) if self._joins and abs(offset) < 2.0 else np.inf
