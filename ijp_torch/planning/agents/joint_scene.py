"""A scene and its prediction, cut down to what the joint problem is about."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.planning.agents.selection import Cast, select_agents
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.reference.build import Reference, make_reference
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.geometry import with_continuous_heading
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind


@dataclass(frozen=True, eq=False)
class Situation:
    """What all classes of a scene share. Bodies are those of the cast; everything is finite and float64."""

    scene: Scene
    reference: Reference
    road: Carriageway
    cast: Cast
    futures: Float[Tensor, "batch mode body instant 4"]
    """Predicted states with continuous headings, the present first. The ego's is its reference."""
    log_probabilities: Float[Tensor, "batch mode"]
    size: Float[Tensor, "batch body 2"]
    walks: Bool[Tensor, "batch body"]
    weights: Float[Tensor, "batch planned term"]
    previous: Float[Tensor, "batch time 4"] | None
    """What is left of the ego's last plan."""


def assess(
    scene: Scene,
    prediction: Prediction,
    weights: LearnedWeights,
    config: PlannerConfig,
    previous: Tensor | None = None,
    given: Tensor | None = None,
) -> Situation:
    """Choose the reference and the agents. A `given` ego trajectory takes the place of the reference and guides."""
    road, learned = Carriageway.of(scene.route), weights(scene.valid.shape[1], prediction.embedding, scene.history)
    reference = make_reference(scene, prediction, road, config, learned.style)
    if given is not None:
        given = with_continuous_heading(given, scene.state[:, 0])
        reference = reference._replace(states=given, guides=given[:, None].expand_as(reference.guides))
    cast = select_agents(scene, prediction.states, reference.states, road, config)
    present = cast.take(scene.state)[:, None, :, None].expand(-1, prediction.states.shape[1], -1, -1, -1)
    predicted = with_continuous_heading(cast.take(prediction.states, 2)[:, :, 1:], present[:, :, 1:, 0])
    futures = torch.cat([reference.states[:, None, None].expand(-1, predicted.shape[1], -1, -1, -1), predicted], 2)
    walks = cast.take(scene.kind) == Kind.PEDESTRIAN
    terms = cast.take(learned.terms * torch.nn.functional.pad(cast.yield_factor[:, 1:, None], (0, 0, 1, 0), value=1.0))
    if config.turning_speed is not None:
        turning = terms.new_tensor([0, 0, 0, 1, 0, 1, 0, 1])
        terms = terms * (1 + turning * (present[:, 0, :, :, 2] / config.turning_speed).square())
    return Situation(
        scene=scene,
        reference=reference,
        road=road,
        cast=cast,
        futures=torch.cat([present, futures], 3),
        log_probabilities=prediction.logits.log_softmax(-1),
        size=cast.take(scene.size),
        walks=walks,
        weights=terms[:, : cast.planned],
        previous=None if previous is None else with_continuous_heading(previous, scene.state[:, 0]),
    )
