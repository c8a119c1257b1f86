"""Steps 1 and 2 of a plan: the reference, and what each agent is to the ego. All classes of a scene share them."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.stages import stage
from ijp_torch.planning.agents.futures import with_tail
from ijp_torch.planning.agents.in_line import followers
from ijp_torch.planning.agents.parked import evidently_parked
from ijp_torch.planning.agents.paths import AgentPaths
from ijp_torch.planning.agents.roles import classify_roles, reluctances, yield_factors
from ijp_torch.planning.agents.yielding import Attention, is_visible
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.horizon import Horizon
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.plan import Role, pick
from ijp_torch.planning.reference.forecast import Forecast, forecast_applies
from ijp_torch.planning.reference.lanes import Lanes, own_lane_first, survey_lanes
from ijp_torch.planning.reference.pace import Pace, build_reference
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.reference.stops import stop_station
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.geometry import with_continuous_heading
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_NEAR, _GONE = 50.0, 80.0
"""The ego is in company within the first distance of anyone, and alone beyond the second [m]."""


@dataclass(frozen=True, eq=False)
class JointScene:
    """Agents are all of the scene's. Everything is finite and float64."""

    scene: Scene
    horizon: Horizon
    road: Carriageway
    pace: Pace
    lanes: Lanes
    futures: Float[Tensor, "batch mode agent known 4"]
    """The prediction with continuous headings, the present first."""
    probabilities: Float[Tensor, "batch mode"]
    mode: Int[Tensor, " batch"]
    """The likeliest, which the plan is made for. `paths` and `places` are of this one, with its tail."""
    paths: AgentPaths
    places: Places
    roles: Int[Tensor, "batch agent"]
    follows: Bool[Tensor, "batch agent agent"]
    """For each agent, the vehicles that are at present behind it in its lane."""
    parked: Bool[Tensor, "batch agent"]
    yield_factor: Float[Tensor, "batch agent"]
    """On eta_o; 0 for an agent that never yields."""
    reluctance: Float[Tensor, "batch agent"]
    """The part of that factor that comes from the predicted chance of giving way."""
    seen_for: Float[Tensor, "batch agent"]
    blocked_for: Float[Tensor, "batch agent"]
    """For how long the ego has been visibly in each agent's way, and really in its path [s]."""
    weights: Float[Tensor, "batch agent term"]
    standstill_gap: Float[Tensor, "batch 1"]
    time_gap: Float[Tensor, "batch 1"]
    """What the ego likes to keep behind a leader."""
    previous: Float[Tensor, "batch time 4"] | None
    """What is left of the ego's last plan."""
    forecast: Forecast | None

    @property
    def others(self) -> Bool[Tensor, "batch agent"]:
        """The agents that are present, without the ego."""
        return self.roles != int(Role.NONE)

    @property
    def walks(self) -> Bool[Tensor, "batch agent"]:
        """The pedestrians."""
        return self.scene.kind == int(Kind.PEDESTRIAN)


def attentive(config: PlannerConfig) -> Attention:
    """The driver that the plan counts on."""
    own = config.interaction
    reaction_time = own.reaction_time if own.causal else None
    return Attention(own.sight_margin, own.sight_lead, reaction_time, own.latest_notice, own.braking)


def inattentive(config: PlannerConfig) -> Attention:
    """The driver that the fallback counts on, who brakes late for what is really in its path."""
    own = config.contingency
    return Attention(0.0, config.interaction.sight_lead, own.late_reaction, torch.inf, own.late_braking)


@stage
def build_joint_scene(
    scene: Scene, prediction: Prediction, weights: LearnedWeights, config: PlannerConfig, previous: Tensor | None = None
) -> JointScene:
    """Work out all that does not depend on the ego's decisions."""
    scene = scene.replace(route=own_lane_first(scene.route))
    horizon, road, state = Horizon.of(scene, config.driving), Carriageway.of(scene.route), scene.state
    company = _company(scene)
    learned = weights(state.shape[1], prediction.embedding, state, company)
    present = state[:, None].expand(-1, prediction.states.shape[1], -1, -1)
    futures = torch.cat([present[:, :, :, None], with_continuous_heading(prediction.states, present)], 3)
    mode = prediction.logits.argmax(1)
    paths = AgentPaths.of(with_tail(scene, pick(futures, mode), horizon), scene.size)
    places = Places.of(road, paths.states, scene.size)

    follows = followers(scene) & scene.valid[:, None] & scene.valid[..., None]
    roles = classify_roles(scene, prediction.states, follows[:, 0], road, config)
    others, now = roles != int(Role.NONE), places.at(0).detach()
    reluctance = reluctances(prediction.gives_way, roles, config, state)
    parked, factor = evidently_parked(scene, roles, now), reluctance * yield_factors(roles, config, state)
    stop = stop_station(scene, places, others, config)
    lanes = survey_lanes(scene, road, now, parked, learned.style, config)
    seen_for, blocked_for = _time_in_the_way(scene, paths, [attentive(config), inattentive(config)])
    per_scene, forecast = torch.ones_like(state[:, :1, 0]), None
    if config.learn_forecast and weights.forecast is not None:
        applies = company * forecast_applies(scene, lanes, now, follows[:, :, 0] & ~parked)
        share = applies * weights.forecast(prediction.embedding, state)
        forecast = Forecast.of(places, config.ranges.forecast_weight * share, horizon.plan)
    return JointScene(
        scene=scene,
        horizon=horizon,
        road=road,
        pace=build_reference(scene, stop, lanes.merging_speed, others & ~follows[:, 0], learned.style, horizon, config),
        lanes=lanes,
        futures=futures,
        probabilities=prediction.probabilities,
        mode=mode,
        paths=paths,
        places=places,
        roles=roles,
        follows=follows,
        parked=parked,
        yield_factor=factor,
        reluctance=reluctance,
        seen_for=seen_for,
        blocked_for=blocked_for,
        weights=_cost_weights(learned.terms, factor, state[:, 0, 2], config),
        standstill_gap=config.reference.standstill_gap * learned.style.standstill_gap * per_scene,
        time_gap=config.reference.time_gap * learned.style.time_gap * per_scene,
        previous=None if previous is None else with_continuous_heading(previous, state[:, 0]),
        forecast=forecast,
    )


@torch.no_grad()
def _company(scene: Scene) -> Float[Tensor, "batch 1"]:
    """From 1 among others to 0 on an empty road.

    There the predictor knows only the ego's own motion. A plan that leaned on it would chase its own speed.
    """
    distance = (scene.state[..., :2] - scene.state[:, :1, :2]).norm(dim=-1)
    is_other = scene.valid & (torch.arange(distance.shape[1], device=distance.device) > 0)
    nearest = distance.where(is_other, _GONE).amin(1, keepdim=True)
    return ((_GONE - nearest) / (_GONE - _NEAR)).clamp(0, 1)


@torch.no_grad()
def _time_in_the_way(scene: Scene, paths: AgentPaths, drivers: list[Attention]) -> list[Tensor]:
    """By the ego's past, as each kind of driver sees it. The agents are taken to have kept their speed."""
    past = scene.history[:, 0].flip(1)
    ago = scene.dt * torch.arange(past.shape[1], device=past.device)
    sight, bumper = paths.sight(past, scene.size[:, 0]), scene.size[..., :1] / 2 - ago * scene.state[..., 2:3]
    known = scene.history_valid[:, :1].flip(2)
    return [(ago * (is_visible(sight, bumper, driver) & known).cumprod(-1)).amax(-1).to(past) for driver in drivers]


def _cost_weights(terms: Tensor, yield_factor: Tensor, ego_speed: Tensor, config: PlannerConfig) -> Tensor:
    """The learned weights, times the factors of this formulation and of each agent's role."""
    driving, price = config.driving, config.interaction.braking_price
    steering = driving.steering_factor
    of_ego = terms[:, :1] * constant(
        [1, 1, 1, steering, driving.acceleration_factor, steering, driving.jerk_factor, 1], terms
    )
    if config.turning_speed is not None:
        turning = constant([0, 0, 0, 1, 0, 1, 0, 1], terms)
        of_ego = of_ego * (1 + turning * (ego_speed[:, None, None] / config.turning_speed).square())
    factor = yield_factor.where(yield_factor > 0, 1.0)[:, 1:, None]
    of_agents = terms[:, 1:] * constant([1, 0, 1, 0, price, 1, price, 1], terms) * factor
    return torch.cat([of_ego.expand(len(factor), -1, -1), of_agents], 1)
