"""The predictor: a CVAE with one latent per agent, and a learned sampler of diverse futures."""

import logging
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.digests import seed_of
from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass, keep
from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.prediction.agentformer.blocks import mlp
from ijp_torch.prediction.agentformer.decoder import FutureDecoder
from ijp_torch.prediction.agentformer.encoder import Context, FutureEncoder, PastEncoder
from ijp_torch.prediction.agentformer.planning_heads import PlanningHeads
from ijp_torch.prediction.agentformer.swerve import Swerves, sideways_acceleration, swerve_loss
from ijp_torch.prediction.distance import displacement, masked_mean, scene_mean
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.fixed_sizes import at_fixed_sizes
from ijp_torch.world.scene import Future, Scene

_EVERY_MODE_SHARE = 0.1
"""Of the coverage loss, so that a mode which is nobody's best does not drift off."""
_DIVERSITY_SCALE = 1.0
"""Modes that differ by much more than this on average count as distinct [m]."""
_HEADS = ("swerves.", "planning_heads.")
_log = logging.getLogger(__name__)


class _Gaussian(NamedTuple):
    mean: Tensor
    log_scale: Tensor

    @classmethod
    def of(cls, raw: Tensor) -> "_Gaussian":
        mean, log_scale = raw.chunk(2, -1)
        return cls(mean, 3 * (log_scale / 3).tanh())

    def divergence(self) -> Tensor:
        """KL divergence from the standard normal."""
        return (0.5 * (self.mean.square() + (2 * self.log_scale).exp() - 1) - self.log_scale).sum(-1)


@dataclass(frozen=True, eq=False)
class _Noise(TensorDataclass):
    _AGENT_DIMENSIONS: ClassVar = {"values": 1}

    values: Float[Tensor, "batch agent latent"]


class AgentFormer(nn.Module):
    """A transformer over (agent, time) tokens that predicts several joint, drivable futures.

    The latent's prior is the standard normal. The sampler (DLow) gives each agent one latent per mode, without
    noise, and the logits are divided by `temperature`, which `ijp fit` sets on the validation data. So a planner
    is trained on the same predictions that it is given in use.

    Args:
        width: Size of a token; a multiple of twice `heads`.
        decoder_layers: With 0, agents meet in the decoder only as each other's leaders, at half the time.
        modes: Joint futures per scene.
        latent: Size of each agent's latent.
        stride: Steps that one future token covers.
        ego_conditioning: Whether `forward` takes an ego plan, and training teaches the network to use it.
        kl_weight: Weight of the posterior's divergence from the prior, against errors in metres.
        sampler_kl_weight: The same for the sampler's latents.
        diversity_weight: Weight of the penalty on modes that lie close together.
        coverage_weight: Weight of each agent's error in its own best mode. Among many agents one mode is nearly
            always the best for the scene, and the others would learn nothing.
        past_stride: Steps that one past token covers. Attention's time falls with its square.
        follows_lanes: Whether the decoder sees each agent's lanes and leader as it goes, and steers along the lanes.
        predicts_yielding: Whether predictions say who would give way to the ego.
        ego_adapter: Whether a small network adjusts the futures of those near the ego. It is where planning losses
            act first, and it can be added to a predictor that was trained without it.
        predicts_drivers: Whether predictions hold each driver's numbers. Only losses through the planner train them.
        tail_seconds: For so long after the plan, predictions hold each agent's acceleration.
        swerving_mode: Whether, in the last mode, those who might do so turn or change lanes towards the ego.
    """

    def __init__(
        self,
        width: int = 64,
        heads: int = 4,
        encoder_layers: int = 2,
        decoder_layers: int = 1,
        modes: int = 4,
        latent: int = 8,
        stride: int = 4,
        ego_conditioning: bool = False,
        kl_weight: float = 0.1,
        sampler_kl_weight: float = 0.01,
        diversity_weight: float = 0.1,
        coverage_weight: float = 0.5,
        past_stride: int = 1,
        follows_lanes: bool = False,
        predicts_yielding: bool = False,
        ego_adapter: bool = False,
        predicts_drivers: bool = False,
        tail_seconds: int = 0,
        swerving_mode: bool = False,
    ) -> None:
        super().__init__()
        sizes = {"width": width, "heads": heads, "encoder_layers": encoder_layers, "decoder_layers": decoder_layers}
        sizes |= {"modes": modes, "latent": latent, "stride": stride, "past_stride": past_stride}
        sizes |= {"tail_seconds": tail_seconds}
        weights = {"kl_weight": kl_weight, "sampler_kl_weight": sampler_kl_weight, "diversity_weight": diversity_weight}
        weights |= {"coverage_weight": coverage_weight}
        for name, value in (sizes | weights).items():
            least = 1 if name in sizes and name not in ("decoder_layers", "tail_seconds") else 0
            if not value >= least:
                raise InputError(f"AgentFormer's {name} is {value}; it must be {least} or more")
        if width % (2 * heads):
            raise InputError(f"AgentFormer's width is {width}; it must be a multiple of 2 * heads = {2 * heads}")
        if swerving_mode and modes < 2:
            raise InputError(f"AgentFormer has {modes} mode; swerving_mode needs 2 or more")
        self.init_args = {**sizes, **weights, "ego_conditioning": ego_conditioning}
        self.init_args |= {
            "follows_lanes": follows_lanes,
            "predicts_yielding": predicts_yielding,
            "ego_adapter": ego_adapter,
            "predicts_drivers": predicts_drivers,
            "swerving_mode": swerving_mode,
        }
        self.embedding_size, self.modes, self._weights = width, modes, weights

        self.encoder = PastEncoder(width, heads, encoder_layers, past_stride)
        self.decoder = FutureDecoder(width, heads, decoder_layers, latent, stride, follows_lanes, ego_adapter)
        self.future_encoder, self.to_posterior = (FutureEncoder(width, heads, stride), mlp(width, width, 2 * latent))
        self.sampler, self.to_logit = mlp(width, width, modes * 2 * latent), mlp(width, width, 1)
        self.temperature: Tensor
        self.register_buffer("temperature", torch.ones(()))
        self.takes_ego_plan = ego_conditioning
        self.plan_encoder = FutureEncoder(width, heads, stride) if ego_conditioning else None
        self.to_yielding = mlp(width, width, 1) if predicts_yielding else None
        self.yielding_temperature: Tensor
        self.register_buffer("yielding_temperature", torch.ones(()), persistent=predicts_yielding)
        self.planning_heads = PlanningHeads(width, predicts_drivers, tail_seconds)
        self.swerves = Swerves(width) if swerving_mode else None
        self.register_load_state_dict_pre_hook(_without_heads_that_it_lacks)

    def forward(self, scene: Scene, ego_plan: Float[Tensor, "batch time 4"] | None = None) -> Prediction:
        """Predict; with `ego_plan`, how the others would move if the ego drove that plan."""
        return at_fixed_sizes(self._predict)(scene, ego_plan)

    def _predict(self, scene: Scene, ego_plan: Tensor | None) -> Prediction:
        scene, _ = scene.sanitised()
        context = self.encoder(scene)
        summary = context.summary if ego_plan is None else self._conditioned(scene, context, ego_plan)
        latents = self._sample(summary).mean
        _, sideways = self._swerving(scene, context, self.modes)
        return self._prediction(scene, summary, *self.decoder(scene, context, summary, latents, ego_plan, sideways))

    def predict_with_losses(self, scene: Scene, future: Future) -> tuple[Prediction, dict[str, Tensor]]:
        """The prediction, with the variational bound's and the sampler's losses. They end with the plan."""
        return at_fixed_sizes(self._predict_with_losses)(scene, *uncompiled(self._targets)(scene, future))

    def _targets(self, scene: Scene, future: Future) -> tuple[Future, _Noise]:
        """Both depend on the batch's real sizes, which the compiler must not see."""
        return future.over(scene.horizon), self._noise(scene)

    def _predict_with_losses(self, scene: Scene, future: Future, noise: _Noise) -> tuple[Prediction, dict[str, Tensor]]:
        scene, sound = scene.sanitised()
        valid = future.valid & sound[:, None, None] & future.states.isfinite().all(-1)
        recorded, seen = keep(valid, future.states), valid.any(-1)
        context = self.encoder(scene)
        sampled = self._sample(context.summary)
        posterior = _Gaussian.of(self.to_posterior(self.future_encoder(scene, context, recorded, valid)))
        inferred = posterior.mean + posterior.log_scale.exp() * noise.values.to(posterior.mean)
        latents = torch.cat([sampled.mean, inferred[:, None]], 1)
        swerve_logits, sideways = self._swerving(scene, context, self.modes + 1)
        states, tokens = self.decoder(scene, context, context.summary, latents, None, sideways)
        prediction = self._prediction(scene, context.summary, states[:, :-1], tokens[:, :-1])

        ends = prediction.states[..., -1, :]
        apart = masked_mean(displacement(ends[:, :, None], ends[:, None]), scene.valid[:, None, None], -1)
        others = ~torch.eye(self.modes, dtype=torch.bool, device=apart.device)
        errors = masked_mean(displacement(prediction.states, recorded[:, None]), valid[:, None], -1)
        losses = {
            "coverage": self._weights["coverage_weight"]
            * scene_mean(errors.amin(1).lerp(errors.mean(1), _EVERY_MODE_SHARE), seen),
            "reconstruction": scene_mean(displacement(states[:, -1], recorded), valid),
            "kl": self._weights["kl_weight"] * scene_mean(posterior.divergence(), seen),
            "sampler_kl": self._weights["sampler_kl_weight"] * scene_mean(sampled.divergence(), scene.valid[:, None]),
            "diversity": self._weights["diversity_weight"] * scene_mean((-apart / _DIVERSITY_SCALE).exp(), others),
        }
        if swerve_logits is not None:
            losses["swerve"] = swerve_loss(scene, swerve_logits, prediction.states[:, :-1], recorded, valid)
        if self.plan_encoder is not None:
            summary = self._conditioned(scene, context, recorded[:, 0])
            likeliest = prediction.logits.argmax(1)[:, None, None, None]
            latent = self._sample(summary).mean.take_along_dim(likeliest, 1)
            aside = None if sideways is None else sideways.take_along_dim(likeliest[..., 0], 1)
            answer = self.decoder(scene, context, summary, latent, recorded[:, 0], aside)[0][:, 0]
            losses["conditioned"] = scene_mean(
                displacement(answer, recorded), valid & valid[:, :1].all(-1, keepdim=True)
            )
        return prediction, losses

    def _swerving(self, scene: Scene, context: Context, samples: int) -> tuple[Tensor | None, Tensor | None]:
        """The logits of swerving, and the decoder's `sideways` for some samples, of which the modes come first."""
        if self.swerves is None:
            return None, None
        logits = self.swerves(scene, context.summary)
        is_last_mode = torch.arange(samples, device=logits.device)[:, None] == self.modes - 1
        return logits, sideways_acceleration(scene, logits)[:, None] * is_last_mode

    def _sample(self, summary: Tensor) -> _Gaussian:
        return _Gaussian.of(self.sampler(summary).unflatten(-1, (self.modes, -1)).transpose(1, 2))

    def _noise(self, scene: Scene) -> _Noise:
        """Drawn scene by scene, so that a batch gets the same noise however it is split over devices."""
        shape = (*scene.valid.shape, self.decoder.embed_latent.in_features)
        if not self.training:
            return _Noise(scene.history.new_zeros(shape))
        draw = int(torch.randint(2**62, (), device="cpu"))
        seeds = [seed_of(draw, frame.scenario, frame.time, frame.agent_ids[:1]) for frame in scene.frames]
        noise = np.stack([np.random.default_rng(seed).standard_normal(shape[1:]) for seed in seeds or [draw]])
        return _Noise(torch.from_numpy(noise).to(scene.history))

    def _prediction(self, scene: Scene, summary: Tensor, states: Tensor, tokens: Tensor) -> Prediction:
        logits = self.to_logit(masked_mean(tokens, scene.valid[:, None, :, None], 2))[..., 0]
        prediction = Prediction(states, (logits / self.temperature).to(states.dtype), summary)
        prediction = self.planning_heads(scene, prediction, summary)
        if self.to_yielding is None:
            return prediction
        odds = self.to_yielding(summary)[..., 0].to(states.dtype) / self.yielding_temperature
        return prediction.replace(gives_way=odds.sigmoid())

    def _conditioned(self, scene: Scene, context: Context, ego_plan: Tensor) -> Tensor:
        """Agent summaries that know the ego's plan."""
        if self.plan_encoder is None:
            raise InputError("this AgentFormer takes no ego plan; build and train it with ego_conditioning=True")
        known = torch.ones_like(ego_plan[:, None, :, 0], dtype=torch.bool)
        return context.summary + self.plan_encoder(scene, context, ego_plan[:, None], known)


def _without_heads_that_it_lacks(model: nn.Module, weights: dict[str, Any], prefix: str, *_: Any) -> None:
    """The rest of the network does not read them, so an AgentFormer can start from one that has more of them."""
    own, heads = model.state_dict(prefix=prefix), tuple(prefix + head for head in _HEADS)
    if spare := [name for name in weights if name.startswith(heads) and name not in own]:
        _log.warning("this AgentFormer lacks some heads of the stored one, so %d weights are left out", len(spare))
    for name in spare:
        del weights[name]
