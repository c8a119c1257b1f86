"""Between highway-env and `Driver`."""

from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Step
from ijp_torch.planning.config import Limits
from ijp_torch.simulators.highway_env_map import MIRROR, read_network, route_to
from ijp_torch.world.tracks import Kind

try:
    from highway_env.envs.common.abstract import AbstractEnv
    from highway_env.envs.common.action import ContinuousAction
    from highway_env.vehicle.behavior import IDMVehicle
    from highway_env.vehicle.controller import MDPVehicle
    from highway_env.vehicle.kinematics import Vehicle
except ModuleNotFoundError as error:
    raise InputError(
        f"highway-env is needed, and {error.name} is missing: run `pip install '.[sim]'` in a clone of ijp-torch"
    ) from error

__all__ = ["HighwayEnvAdapter"]

_EXIT = "exit"
"""The node that the exit task rewards, without giving its ego a route."""


class HighwayEnvAdapter:
    """The map, route, observations and actions of one episode. Make a new one after each `env.reset()`.

    In all that it gives, y and headings have the opposite sign to highway-env's, whose y axis points down.

    Args:
        env: An environment, wrapped or not. If its actions are not throttle and steering, they become so.
        destination: A node of the road network; by default the task's own. With none, the ego follows the road.
    """

    def __init__(self, env: Any, destination: str | None = None) -> None:
        self._env = getattr(env, "unwrapped", env)
        if not isinstance(self._env, AbstractEnv):
            raise InputError(f"a {type(self._env).__name__} is not an environment of highway-env")
        if len(self._env.controlled_vehicles) != 1:
            raise InputError(f"the environment controls {len(self._env.controlled_vehicles)} vehicles; it must be one")
        _give_throttle_and_steering(self._env)
        self._road, self._names, self._numbers = self._env.road, WeakKeyDictionary[Any, str](), count(1)
        self._names[self._env.vehicle] = "ego"
        network, destination = self._road.network, destination or _own_destination(self._env)
        self.lanes = read_network(network)
        """By `FROM:TO:NUMBER`."""
        self.route = [] if destination is None else route_to(network, self._env.vehicle.lane_index, destination)

    def observe(self) -> dict[str, Any]:
        """The arguments of `Driver.step`: the ego's limits, and all vehicles and obstacles, whatever it observes."""
        if self._env.road is not self._road:
            raise InputError("the environment has been reset; make a new HighwayEnvAdapter, and a new Driver")
        obstacles = [thing for thing in self._road.objects if thing.solid]
        things = {self._name(thing): thing for thing in (*self._road.vehicles, *obstacles)}
        return {
            # Its own clock runs ahead of the motion unless the policy frequency divides the simulation's.
            "time": self._env.steps / self._env.config["simulation_frequency"],
            "agents": {name: (*MIRROR * thing.position, thing.speed, -thing.heading) for name, thing in things.items()},
            "sizes": {name: (thing.LENGTH, thing.WIDTH) for name, thing in things.items()},
            "kinds": {self._name(thing): Kind.STATIC for thing in obstacles},
            "limits": self._limits(),
        }

    def action(self, step: Step) -> tuple[float, float]:
        """What `env.step` takes. It is a tuple, since the rewards of some tasks raise on an array."""
        actions = self._env.action_type
        throttle = np.interp(step.acceleration, actions.acceleration_range, (-1.0, 1.0))
        return float(throttle), float(np.interp(-step.steering, actions.steering_range, (-1.0, 1.0)))

    def _limits(self) -> dict[str, float]:
        """What the actions allow. The environment would clip any more, and the plan would count on it in vain."""
        actions = self._env.action_type
        (least, most), (right, left) = actions.acceleration_range, actions.steering_range
        if not (least < 0 < most and right < 0 < left):
            raise InputError("the action's acceleration_range and steering_range must each reach to both sides of 0")
        # Its bicycle has the axles at both ends of the box, and turns by sin(slip) for each half length.
        slip = np.arctan(np.tan(min(-right, left, np.pi / 2)) / 2)
        return {
            "max_braking": float(-least),
            "max_acceleration": float(most),
            "max_speed": float(actions.speed_range[1] if actions.speed_range else self._env.vehicle.MAX_SPEED),
            "max_steering": float(2 * np.sin(slip) * Limits().wheelbase_share),
        }

    def _name(self, thing: Any) -> str:
        """Not `id`, which a new vehicle may inherit from one that has left."""
        if thing not in self._names:
            self._names[thing] = str(next(self._numbers))
        return self._names[thing]


class _ManualVehicle(Vehicle):
    """Has no controller of its own, but answers what rewards and observations ask of one, from how it really moves."""

    index_to_speed, speed_to_index = MDPVehicle.index_to_speed, MDPVehicle.speed_to_index

    def on_state_update(self) -> None:
        super().on_state_update()
        self.target_lane_index, self.speed_index = self.lane_index, self.speed_to_index(self.speed)
        self.target_speed = self.index_to_speed(self.speed_index)


def _give_throttle_and_steering(env: Any) -> None:
    """Until the next reset. The merge and the roundabout raise if they are configured with continuous actions."""
    if type(env.action_type) is ContinuousAction and env.action_type.size == 2:
        return
    if isinstance(automatic := env.vehicle, MDPVehicle):
        manual = _ManualVehicle.create_from(automatic)
        vars(manual).update(vars(automatic))
        env.road.vehicles[env.road.vehicles.index(automatic)] = env.vehicle = manual
    # With the usual range of that action, the ego could not brake as hard as the car in front of it.
    env.action_type = ContinuousAction(env, acceleration_range=(-IDMVehicle.ACC_MAX, IDMVehicle.ACC_MAX))
    env.action_space = env.action_type.space()


def _own_destination(env: Any) -> str | None:
    route = getattr(env.vehicle, "route", None)
    if route:
        return route[-1][1]
    has_exit = any(index[1] == _EXIT for index in env.road.network.lanes_dict())
    return env.config.get("destination") or (_EXIT if has_exit else None)
