"""A scene and its prediction, cut down to what the joint problem is about."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.reference.idm import Reference, build_guides
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.guided.selection import SelectedAgents, select_agents
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.geometry import with_continuous_heading
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind


@dataclass(frozen=True, eq=False)
class JointScene:
    """What all classes of a scene share. Bodies are those of the selected; everything is finite and float64."""

    scene: Scene
    reference: Reference
    road: Carriageway
    selected: SelectedAgents
    futures: Float[Tensor, "batch mode body instant 4"]
    """Predicted states with continuous headings, the present first. The ego's is its reference."""
    log_probabilities: Float[Tensor, "batch mode"]
    size: Float[Tensor, "batch body 2"]
    walks: Bool[Tensor, "batch body"]
    weights: Float[Tensor, "batch weighted term"]
    """Of the ego and the EC agents."""
    previous: Float[Tensor, "batch time 4"] | None
    """What is left of the ego's last plan."""


def build_joint_scene(
    scene: Scene,
    prediction: Prediction,
    weights: LearnedWeights,
    config: PlannerConfig,
    previous: Tensor | None = None,
    given: Tensor | None = None,
) -> JointScene:
    """Choose the reference and the agents. A `given` ego trajectory takes the place of the reference and guides."""
    road, learned = Carriageway.of(scene.route), weights(scene.valid.shape[1], prediction.embedding, scene.history)
    reference = build_guides(scene, prediction, road, config, learned.style)
    if given is not None:
        given = with_continuous_heading(given, scene.state[:, 0])
        reference = reference._replace(states=given, guides=given[:, None].expand_as(reference.guides))
    selected = select_agents(scene, prediction.states, reference.states, road, config)
    present = selected.take(scene.state)[:, None, :, None].expand(-1, prediction.states.shape[1], -1, -1, -1)
    predicted = with_continuous_heading(selected.take(prediction.states, 2)[:, :, 1:], present[:, :, 1:, 0])
    futures = torch.cat([reference.states[:, None, None].expand(-1, predicted.shape[1], -1, -1, -1), predicted], 2)
    walks = selected.take(scene.kind) == int(Kind.PEDESTRIAN)
    terms = selected.take(
        learned.terms * torch.nn.functional.pad(selected.yield_factor[:, 1:, None], (0, 0, 1, 0), value=1.0)
    )
    if config.turning_speed is not None:
        turning = constant([0, 0, 0, 1, 0, 1, 0, 1], terms)  # the weights on heading, yaw rate and its change
        terms = terms * (1 + turning * (present[:, 0, :, :, 2] / config.turning_speed).square())
    return JointScene(
        scene=scene,
        reference=reference,
        road=road,
        selected=selected,
        futures=torch.cat([present, futures], 3),
        log_probabilities=prediction.logits.log_softmax(-1),
        size=selected.take(scene.size),
        walks=walks,
        weights=terms[:, : 1 + selected.ec_agents],
        previous=None if previous is None else with_continuous_heading(previous, scene.state[:, 0]),
    )
