"""One class's joint problem, cut down to tracking, limits, road and collisions, as a nonlinear program of CasADi's.

Every discrete decision is handed over from a converged solution of ours: the path's segments, the faces and corners,
and which rows come near. Each value and offset is calibrated there, so the two problems agree around that solution.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ijp_torch.kernels.arrays import Array, Data, warp_type
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.given import Agents
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.faces import Faces
from ijp_torch.planning.mpc.pairs import Pairs
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.residuals import Residuals
from ijp_torch.planning.mpc.rows import Kept, Prices
from ijp_torch.planning.mpc.terms import BY_NAME
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.mpc.yielders import Yielders

CONSTRAINTS = ("collision", "road", "limits")
_SHIFT = 100.0
"""The equalities are added to the cost with this factor, which moves their multipliers and nothing else. CasADi's
derivative takes an equality whose multiplier is zero for inactive, and then fails."""


class Program(NamedTuple):
    """In Fatrop's order: each stage's state, then its inputs and slacks."""

    nlp: dict[str, Any]
    arguments: dict[str, Any]
    """Bounds, and the start."""
    equality: list[bool]
    positions: Any
    inputs: Any
    """The ego's positions, and the inputs (step, body, 2), as expressions."""


def _turn(angle: Any, x: Any, y: Any) -> Any:
    return ca.vertcat(ca.cos(angle) * x - ca.sin(angle) * y, ca.sin(angle) * x + ca.cos(angle) * y)


class Builder:
    """Reads problem p of an iterate that has all its rows and residuals.

    The state is the ego's and its last effort, then the lag, the change of speed and the last input of each agent that
    can move. The parameters shift the reference, and each agent's predicted position, at every step. Rows whose
    margin at our solution is `near` or more are left out.
    """

    def __init__(self, data: Data, p: int, config: PlannerConfig, near: float) -> None:
        self.near = near
        self.data, self.p, self.b, self.config = data, p, int(data[Problems.scene][p]), config
        self.yielders, self.pairs, self.faces = (self._records(own) for own in (Yielders.all, Pairs.all, Faces.at))
        self.movers = np.flatnonzero(self.yielders["moves"]).tolist()
        self.dt, self.steps = float(data[Clock.steps][0, 0]), data.sizes.step
        self.shifts = ca.SX.sym("shifts", 2 * (1 + data.sizes.pair), self.steps)

    def _own(self, array: Array) -> np.ndarray:
        return self.data[array][self.p].numpy()

    def _records(self, array: Array) -> np.ndarray:
        return self._own(array).view(np.dtype(warp_type(array.element).numpy_dtype()))[..., 0]

    def _advance(self, t: int, state: Any, inputs: Any) -> Any:
        """The effort is the input less the path's turn, which is known at our solution and changes with the station."""
        dt, path, solution = self.dt, self._own(Trajectory.on_path)[0], self._own(Trajectory.bodies)[0]
        ego = state[:4] + dt * ca.vertcat(_turn(state[3], state[2], 0), inputs[:2])
        headings = [
            path[k, 4]
            + path[k, 5] * (ca.dot(path[k, 2:4], own[:2] - solution[k, :2]) + dt / 2 * (own[2] - solution[k, 2]))
            for k, own in ((t, state), (t + 1, ego))
        ]
        parts = [ego, inputs[0], inputs[1] - (headings[1] - headings[0]) / dt]
        for place, ec in enumerate(self.movers):
            lag, change = state[6 + 3 * place], state[7 + 3 * place]
            gate = np.clip(t + 1 - self.yielders["start"][ec] / dt, 0, 1)
            parts += [lag + dt * change, change + dt * gate * inputs[2 + place], inputs[2 + place]]
        return ca.vertcat(*parts)

    def _agent_shift(self, t: int, k: int, after: Any) -> Any:
        """From where our solution has it."""
        shift = self.shifts[2 + 2 * k : 4 + 2 * k, t]
        if k not in self.movers:
            return shift
        lag = after[6 + 3 * self.movers.index(k)] - self._own(Trajectory.delays)[k, t + 1, 0]
        return shift + ca.DM(self._own(Trajectory.bodies)[1 + k, t + 1, 4:]) * lag

    def _cost(self, t: int, state: Any, inputs: Any, after: Any) -> Any:
        solution, residuals = self._own(Trajectory.bodies)[:, t + 1], self._own(Residuals.of_costs)[t]
        moved = ca.vertcat(after[:2] - self.shifts[:2, t], after[2:4]) - solution[0, :4]
        values = {(0, k): residuals[0, k, 0] + ca.dot(residuals[0, k, 2:6], moved) for k in range(4)}
        values |= {(0, 4): after[4], (0, 5): after[5]}
        jerk = self._own(Residuals.jerk_weight)[t]
        cost = ca.dot(jerk[0], (after[4:6] - state[4:6]) ** 2)
        for place, ec in enumerate(self.movers):
            first = 6 + 3 * place
            values |= {(1 + ec, 0): after[first], (1 + ec, 2): after[first + 1], (1 + ec, 4): inputs[2 + place]}
            cost += jerk[1 + ec, 0] * (after[first + 2] - state[first + 2]) ** 2
        for place, value in values.items():
            weight, scale = residuals[place][[1, -1]]
            cost += weight * (value**2 if np.isinf(scale) else 2 * scale**2 * (ca.sqrt(1 + (value / scale) ** 2) - 1))
        return cost

    def _collision(self, t: int, row: int, normal: np.ndarray, after: Any) -> Any:
        """The change of a margin from our solution."""
        later, k = divmod(row, self.data.sizes.pair)
        face = self.faces["number"][min(t + later, self.steps - 1), k]
        ego, agent_number = self._own(Trajectory.bodies)[0, t + 1], int(self._own(Selected.agents)[k])
        agent = self.data[Futures.bodies][self.b, agent_number, t + 1].numpy()
        agent = self._own(Trajectory.bodies)[1 + k, t + 1] if k in self.movers else agent
        other, number = (ego, 0) if face >= 4 else (agent, agent_number)
        outward = normal if face >= 4 else -normal
        along, across = np.array(_turn(-other[3], *outward)).ravel()
        signs = np.where([along > 1e-4, across > 1e-4], -1.0, 1.0)
        if later and face == self.faces["number"][t, k]:
            signs[int(abs(along) > abs(across))] *= -1
        corner = signs * self.data[Agents.size][self.b, number].numpy() / 2 * (not self.pairs["walks"][k])
        apart = after[:2] - agent[:2] - self._agent_shift(t, k, after)
        if face >= 4:
            arm = _turn(after[3], *corner) - _turn(ego[3], *corner)
            return ca.dot(normal, apart - (ego[:2] - agent[:2]) + arm)
        arm = _turn(agent[3], *corner)
        return ca.dot(_turn(after[3] - ego[3], *normal), apart - arm) - ca.dot(normal, ego[:2] - agent[:2] - arm)

    def _road(self, t: int, row: int, normal: np.ndarray, after: Any) -> Any:
        ego = self._own(Trajectory.bodies)[0, t + 1]
        signs = [(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1)][row]
        point = signs * self.data[Agents.size][self.b, 0].numpy() / 2
        return ca.dot(normal, after[:2] - ego[:2] + _turn(after[3], *point) - _turn(ego[3], *point))

    def _margins(self, t: int, state: Any, inputs: Any, after: Any) -> Iterator[tuple[int, Any]]:
        bounds, slopes = self._own(Kept.bound)[t], -self._own(Kept.coefficients)[t, :, :6]
        solution = np.concatenate([self._own(Trajectory.bodies)[0, t + 1, :4], self._own(Trajectory.inputs)[t, 0]])
        for name in CONSTRAINTS:
            first, count = (int(self.data[own][list(BY_NAME).index(name)]) for own in (Prices.first_row, Prices.rows))
            for own in np.flatnonzero(bounds[first : first + count] < self.near).tolist():
                row = first + own
                if name != "limits":
                    change = (self._road if name == "road" else self._collision)(t, own, slopes[row, :2], after)
                    yield row, bounds[row] + change
                elif own < 4:
                    yield row, bounds[row] + ca.dot(slopes[row], ca.vertcat(after[:4], inputs[:2]) - solution)
                else:
                    yield row, self.config.limits.max_lateral_acceleration - (-1) ** own * state[2] * inputs[1]

    def _of_movers(self, array: Array, t: int) -> np.ndarray:
        own = self._own(array)[t]
        return np.concatenate([own[0], own[[1 + ec for ec in self.movers], 0]])

    def program(self) -> Program:
        """It starts from the seed, as ours does."""
        effort = self._records(Problems.goal)["last_effort"].tolist()
        start = np.concatenate([self._own(Trajectory.bodies)[0, 0, :4], effort, np.zeros(3 * len(self.movers))])
        states = [ca.SX.sym(f"x{t}", len(start)) for t in range(self.steps + 1)]
        variables, rows, equality, every_input, cost, guess = [], [], [], [], 0, start
        arguments: dict[str, list] = {"x0": [], "lbx": [], "ubx": []}

        def add(symbols: Any, *values: Any) -> None:
            variables.append(symbols)
            for own, value in zip(arguments.values(), values, strict=True):
                own += np.broadcast_to(value, symbols.numel()).tolist()

        for t, state in enumerate(states[:-1]):
            inputs, seed = ca.SX.sym(f"u{t}", 2 + len(self.movers)), self._of_movers(Problems.inputs, t)
            after = self._advance(t, state, inputs)
            margins = dict(self._margins(t, state, inputs, after))
            slacks, values = ca.SX.sym(f"s{t}", len(margins)), ca.vertcat(ca.SX(0, 1), *margins.values())
            at_seed = ca.Function("at_seed", [state, inputs, self.shifts], [after, values])(guess, seed, 0)
            add(state, guess, -np.inf, np.inf)
            add(inputs, seed, self._of_movers(Problems.lower, t), self._of_movers(Problems.upper, t))
            add(slacks, np.maximum(-np.array(at_seed[1]).ravel(), 0), 0, np.inf)
            l1, l2 = (ca.DM(self._own(own)[list(margins)]) for own in (Prices.l1, Prices.l2))
            cost += self._cost(t, state, inputs, after) + (ca.dot(l1 + l2 / 2 * slacks, slacks) if margins else 0)
            equalities = [states[t + 1] - after, *([state - start] if t == 0 else [])]
            cost += _SHIFT * ca.sum1(ca.vertcat(*equalities))
            rows += [*equalities, values + slacks]
            equality += [True] * len(start) * len(equalities) + [False] * len(margins)
            of_bodies = ca.SX.zeros(2, self.data.sizes.planned)
            of_bodies[[0, 1, *(2 + 2 * ec for ec in self.movers)]] = inputs
            every_input.append(ca.vec(of_bodies))
            guess = np.array(at_seed[0]).ravel()
        add(states[-1], guess, -np.inf, np.inf)
        nlp = {"x": ca.vertcat(*variables), "p": ca.vec(self.shifts), "f": cost, "g": ca.vertcat(*rows)}
        bounds = {"lbg": 0, "ubg": np.where(equality, 0, np.inf)}
        positions = ca.vertcat(*(state[:2] for state in states[1:]))
        return Program(nlp, arguments | bounds, equality, positions, ca.vertcat(*every_input))
