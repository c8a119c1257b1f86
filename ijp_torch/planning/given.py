"""What kernels are given: a scene, a prediction and the learned settings, as arrays. All is finite and float64."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.window_gate import through_gate
from ijp_torch.kernels.arrays import Array, Data, Table, fixed, smooth
from ijp_torch.kernels.language import Vec2, decision, function
from ijp_torch.planning import sizes as dimensions
from ijp_torch.planning.bodies import Size, State
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.horizon import Clock, horizon_of
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.sizes import sizes
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import RouteRules, Scene
from ijp_torch.world.tracks import Kind

FRESH_COURSES, ASKING_COURSES, CONTINUED_COURSES = 5, 3, 3
"""After those of `homotopy/courses.py` comes one for hard braking."""
_NEAR, _GONE = 50.0, 80.0
"""The ego is in company within the first distance of anyone, and alone beyond the second [m]."""
_HARDEST_TAIL = 10.0
"""No vehicle brakes or accelerates harder [m/s^2]."""


@dataclass
class Pose:
    """A place and a direction."""

    x: float
    y: float
    heading: float


@dataclass
class Sides:
    """A distance to the left, and one to the right."""

    left: float
    right: float


@dataclass
class Weights:
    """One body's cost weights, in the order of `CostWeights`."""

    along: float
    across: float
    speed: float
    heading: float
    acceleration: float
    yaw_rate: float
    acceleration_change: float
    yaw_rate_change: float


@dataclass
class Factors:
    """The learned `Style`."""

    speed: float
    acceleration: float
    time_gap: float
    standstill_gap: float
    lane_change_cost: float


@dataclass
class Traits:
    """A driver, in the order of `Prediction.drivers`."""

    notice: float
    reaction_time: float
    braking: float
    time_gap: float
    refusal: float


class Agents(Table):
    """The fields of `Scene`."""

    history: Array[State] = smooth("scene agent past")
    history_valid: Array[bool] = fixed("scene agent past")
    size: Array[Size] = fixed("scene agent")
    kind: Array[int] = fixed("scene agent")


class Map(Table):
    """The fields of `LanePieces`, `RoutePath` and `RouteRules`."""

    points: Array[Vec2] = fixed("scene piece point")
    valid: Array[bool] = fixed("scene piece")
    pose: Array[Pose] = fixed("scene waypoint")
    room: Array[Sides] = fixed("scene waypoint")
    speed_limit: Array[float] = fixed("scene waypoint")
    stop_distance: Array[float] = fixed("scene 2")
    lane_offset: Array[float] = fixed("scene 3")
    lane_use: Array[int] = fixed("scene 3")
    lane_reach: Array[float] = fixed("scene 3")
    oncoming_room: Array[Sides] = fixed("scene waypoint")
    give_way: Array[float] = fixed("scene 2")
    stop_sign: Array[float] = fixed("scene")
    junction: Array[float] = fixed("scene 2")


class Predicted(Table):
    """The fields of `Prediction`, and what is known of the ego's own future."""

    states: Array[State] = smooth("scene mode agent plan")
    probabilities: Array[float] = smooth("scene mode")
    mode: Array[int] = fixed("scene")
    """The likeliest, which the plan is made for."""
    drivers: Array[Traits] = smooth("scene agent")
    scales: Array[Vec2] = smooth("scene agent scaled")
    tail: Array[float] = smooth("scene agent foreseen")
    """The acceleration in those steps of the tail that the prediction reaches."""
    previous: Array[State] = fixed("scene previous")
    """What is left of the ego's last plan."""
    ego: Array[State] = smooth("scene given")
    """The trajectory that the ego is held to."""


class Learned(Table):
    """What `LearnedWeights` makes of each scene."""

    terms: Array[Weights] = smooth("scene agent")
    style: Array[Factors] = smooth("scene")
    forecast: Array[Vec2] = smooth("scene")
    """Shares of the greatest weight on the ego's forecast, along the path and across it."""


@function
def present(b: int, agent: int) -> State:
    """An agent's present state in scene b."""
    return Agents.history[b, agent, sizes.past - 1]


@decision
def exists(b: int, agent: int) -> bool:
    """Whether an agent is present, as opposed to padding."""
    return Agents.history_valid[b, agent, sizes.past - 1]


@decision
def walks(b: int, agent: int) -> bool:
    """Whether an agent is a pedestrian."""
    return Agents.kind[b, agent] == Kind.PEDESTRIAN


def given_data(
    scene: Scene,
    prediction: Prediction,
    weights: LearnedWeights,
    config: PlannerConfig,
    previous: Tensor | None = None,
    ego: Tensor | None = None,
) -> Data:
    """The arrays of this file, the clock and the config. The scene and the prediction must be sanitised."""
    state, route, like = scene.state, scene.route, scene.history
    scenes, agents, past = scene.history.shape[:3]
    horizon, rules = horizon_of(scene.horizon, scene.dt, config.driving), route.rules or RouteRules.blank(route.room)
    has_forecast = config.learn_forecast and weights.forecast is not None
    company = _company(scene) if has_forecast or prediction.embedding is not None else 1.0
    terms, style = weights.terms_and_factors(agents, prediction.embedding, state, company)
    forecast = like.new_zeros(2)
    if has_forecast and weights.forecast is not None:
        forecast = company * weights.forecast(prediction.embedding, state)
    tail = _tail(prediction, config)
    found = dimensions.Sizes(
        scene=scenes,
        mode=prediction.logits.shape[1],
        agent=agents,
        track=agents + (ego is not None),
        past=past,
        piece=scene.lanes.points.shape[1],
        point=scene.lanes.points.shape[2],
        waypoint=route.pose.shape[1],
        plan=scene.horizon,
        step=len(horizon.steps),
        instant=len(horizon.times),
        coarse=len(horizon.coarse),
        coarse_in_plan=len(horizon.coarse) - config.driving.tail_steps,
        previous=0 if previous is None else scene.horizon,
        given=0 if ego is None else scene.horizon,
        gap=ASKING_COURSES,
        course=FRESH_COURSES + ASKING_COURSES + (0 if previous is None else CONTINUED_COURSES) + 1,
        ego_index=route.ego_index,
        spacing=route.spacing,
        has_rules=route.rules is not None,
        has_forecast=has_forecast,
        scaled=0 if prediction.scales is None else scene.horizon,
        foreseen=tail.shape[2],
    )
    no_states = like.new_zeros(scenes, 0, 4)
    fields = dict([*scene.items(), *scene.lanes.items(), *route.items(), *rules.items()])
    tensors = {
        array: fields[array.name.partition(".")[2]].to(array.storage[0]) for array in (*Agents.arrays(), *Map.arrays())
    }
    tensors |= {
        array: constant(own, like, array.storage[0]) for array, own in zip(Clock.arrays(), horizon, strict=True)
    }
    tensors |= {
        dimensions.CONFIG.array: dimensions.CONFIG.tensor(config, like),
        Predicted.states: prediction.states,
        Predicted.probabilities: prediction.probabilities,
        Predicted.mode: prediction.logits.argmax(1),
        Predicted.drivers: _drivers(prediction, config),
        Predicted.scales: like.new_zeros(scenes, agents, 0, 2) if prediction.scales is None else prediction.scales,
        Predicted.tail: tail,
        Predicted.previous: no_states if previous is None else previous,
        Predicted.ego: no_states if ego is None else ego,
        Learned.terms: terms.expand(scenes, -1, -1),
        Learned.style: style.expand(scenes, -1),
        Learned.forecast: forecast.expand(scenes, -1),
    }
    return Data(found, {}).having(through_gate(tensors))


def _drivers(prediction: Prediction, config: PlannerConfig) -> Float[Tensor, "batch agent 5"]:
    """No gradient flows into `gives_way`, which would bend it away from its calibration."""
    if prediction.drivers is not None:
        return prediction.drivers
    scenes, _, agents = prediction.states.shape[:3]
    usual = constant(config.usual_driver, prediction.states).expand(scenes, agents, -1)
    if prediction.gives_way is None:
        return usual
    return torch.cat([usual[..., :-1], 1 - prediction.gives_way.detach()[..., None]], -1)


def _tail(prediction: Prediction, config: PlannerConfig) -> Float[Tensor, "batch agent step"]:
    """Each step takes the second that its middle lies in."""
    if prediction.tail is None:
        return prediction.states[:, 0, :, :0, 0].detach()
    seconds = [int((step + 0.5) * config.driving.tail_step) for step in range(config.driving.tail_steps)]
    reached = tuple(second for second in seconds if second < prediction.tail.shape[2])
    accelerations = prediction.tail.index_select(2, constant(reached, prediction.tail, torch.int64))
    return accelerations.clamp(-_HARDEST_TAIL, _HARDEST_TAIL)


@torch.no_grad()
def _company(scene: Scene) -> Float[Tensor, "batch 1"]:
    """From 1 among others to 0 on an empty road.

    There the predictor knows only the ego's own motion. A plan that leaned on it would chase its own speed.
    """
    distance = (scene.state[..., :2] - scene.state[:, :1, :2]).norm(dim=-1)
    is_other = scene.valid & (torch.arange(distance.shape[1], device=distance.device) > 0)
    nearest = distance.where(is_other, _GONE).amin(1, keepdim=True)
    return ((_GONE - nearest) / (_GONE - _NEAR)).clamp(0, 1)
