"""What the planner learns: cost weights, the ego's driving style, and how readily each agent yields."""

from dataclasses import fields
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.constants import constant
from ijp_torch.core.errors import InputError
from ijp_torch.planning.config import CostWeights, LearnedRanges
from ijp_torch.planning.learned.forecast import ForecastWeight
from ijp_torch.planning.learned.heads import apply_head, new_head

TERMS = 8
"""Weights of one body: four on its state error, two on its inputs, two on their change."""
TRACKING, EFFORT, JERK = slice(0, 4), slice(4, 6), slice(6, 8)
"""Where those three groups lie. The last two each begin with the acceleration's weight."""


class Style(NamedTuple):
    """Factors on the ego's driving style, each (batch, 1) or a number."""

    speed: Tensor | float = 1.0
    """On the desired speed. A posted limit is never exceeded."""
    acceleration: Tensor | float = 1.0
    """How briskly the ego closes a gap. Its root multiplies the reference's acceleration; for a guide, it multiplies
    the exponent of IDM's gap term. It leaves braking alone."""
    time_gap: Tensor | float = 1.0
    standstill_gap: Tensor | float = 1.0
    lane_change_cost: Tensor | float = 1.0


class Learned(NamedTuple):
    """The learned settings for a batch of scenes."""

    terms: Float[Tensor, "#batch #agent term"]
    """Cost weights of every agent, before the factor of its role. Agent 0 is the ego."""
    style: Style


class LearnedWeights(nn.Module):
    """The configured weights and style, times learned positive factors. The weights' overall scale is fixed.

    With `embedding_size`, the factors depend on the scene: the ego's embedding sets its weights and its style,
    and each other agent's sets its eta_o. Before any training, all factors are one.
    """

    def __init__(
        self, start: CostWeights, ranges: LearnedRanges, learn: bool, embedding_size: int | None, forecast: bool = False
    ) -> None:
        super().__init__()
        self.start, self.ranges, self.embedding_size = start, ranges, embedding_size if learn else None
        self.log_factors = nn.Parameter(torch.zeros(len(fields(start))), requires_grad=learn)
        self.log_style = nn.Parameter(torch.zeros(len(Style._fields)), requires_grad=learn)
        self.heads = nn.ModuleDict()
        if self.embedding_size is not None:
            sizes = {"ego": TERMS + len(Style._fields), "agent": 1}
            self.heads.update({name: new_head(self.embedding_size, size) for name, size in sizes.items()})
        self.forecast = ForecastWeight(self.embedding_size).requires_grad_(learn) if forecast else None

    def as_dict(self) -> dict[str, float]:
        """The weights by name, without what depends on the scene."""
        logs = torch.cat([_centred(part) for part in self.log_factors.double().split([TERMS, TERMS, 2])])
        values = constant(tuple(vars(self.start).values()), logs) * _bounded_factor(logs, constant(self._reach(), logs))
        return dict(zip((item.name for item in fields(CostWeights)), values.tolist(), strict=True))

    def forward(
        self,
        agents: int,
        embedding: Float[Tensor, "batch agent feature"] | None,
        like: Tensor,
        company: Tensor | float = 1.0,
    ) -> Learned:
        """The settings for scenes of so many agents, with the dtype and device of `like`.

        Args:
            company: For each scene, as (batch, 1), the share that the ego's embedding has of its effect.
        """
        terms, style = self.terms_and_factors(agents, embedding, like, company)
        return Learned(terms, Style(*style.split(1, -1)))

    def terms_and_factors(
        self, agents: int, embedding: Float[Tensor, "batch agent feature"] | None, like: Tensor, company: Tensor | float
    ) -> tuple[Tensor, Tensor]:
        """The same, with the factors of the `Style` side by side."""
        ego, agent, etas = self.log_factors.to(like).split([TERMS, TERMS, 2])
        ego, style, (eta_e, eta_o) = ego[None], self.log_style.to(like)[None], _centred(etas)
        eta_o = eta_o.expand(1, agents - 1, 1)
        if self.embedding_size is not None and embedding is not None:
            if embedding.shape[-1] != self.embedding_size:
                raise InputError(
                    f"Prediction.embedding has {embedding.shape[-1]} features, "
                    f"but the planner was built with embedding_size={self.embedding_size}"
                )
            own = company * apply_head(self.heads["ego"], embedding[:, 0])
            ego, style = ego + own[:, :TERMS], style + own[:, TERMS:]
            eta_o = eta_o + apply_head(self.heads["agent"], embedding[:, 1:])
        of_ego, of_agent, (selfish, altruistic) = constant(tuple(vars(self.start).values()), like).split(
            [TERMS, TERMS, 2]
        )
        of_ego = of_ego * _bounded_factor(_centred(ego), constant(self._reach()[:TERMS], like))
        of_ego = selfish * _bounded_factor(eta_e, self.ranges.log_eta_e) * of_ego
        of_agent = of_agent * _bounded_factor(_centred(agent), self.ranges.log_agent_weights)
        of_agent = altruistic * _bounded_factor(eta_o, self.ranges.log_agent_weights) * of_agent
        least, greatest = constant([getattr(self.ranges, name) for name in Style._fields], like).T
        reach = greatest.where(style > 0, 1 / least).log()
        return torch.cat([of_ego[:, None], of_agent], 1), _bounded_factor(style, reach)

    def _reach(self) -> list[float]:
        """In the order of `CostWeights`, where every second term steers."""
        ranges = self.ranges
        ego = [ranges.log_ego_weights, min(ranges.log_ego_weights, ranges.log_steering_weights)] * (TERMS // 2)
        return [*ego, *[ranges.log_agent_weights] * TERMS, ranges.log_eta_e, ranges.log_agent_weights]


def _centred(logs: Tensor) -> Tensor:
    return logs - logs.mean(-1, keepdim=True)


def _bounded_factor(log: Tensor, reach: Tensor | float) -> Tensor:
    return (reach * (log / reach).tanh()).exp()
