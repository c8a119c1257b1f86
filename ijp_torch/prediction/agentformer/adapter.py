"""A small network that changes the futures of those near the ego, and of nobody else.

A planning loss cares about one or two agents of a scene. Without a way to single them out, a predictor first meets
it by shifting everybody, and its errors grow.
"""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.prediction.agentformer.blocks import keep_what_is_missing, mlp
from ijp_torch.world.geometry import to_frame

_FEATURES, _HIDDEN = 11, 32
_REACH, _REACH_TIME = 15.0, 1.5
"""The effect fades over this distance from the ego [m], and this time at the speed of the faster of the two [s]."""
_GAIN = 12.0
"""On the output, so that it learns quickly at a rate that barely moves the rest of a trained predictor."""


class EgoAdapter(nn.Module):
    """It has no effect before training, and may be missing from the weights that a predictor starts from."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.from_token, self.network = nn.Linear(width, _FEATURES), mlp(2 * _FEATURES, _HIDDEN, 1)
        for parameter in self.network[-1].parameters():
            nn.init.zeros_(parameter)
        self.register_load_state_dict_pre_hook(keep_what_is_missing)

    def forward(
        self,
        state: Float[Tensor, "batch #sample agent 4"],
        tokens: Float[Tensor, "batch sample agent width"],
        elapsed: float,
    ) -> Float[Tensor, "batch sample agent"]:
        """What to add to each agent's acceleration [m/s^2]."""
        state = state.detach().expand(*tokens.shape[:3], 4)
        ego, speed = state[:, :, :1], state[..., 2]
        along, across = to_frame(state[..., 0] - ego[..., 0], state[..., 1] - ego[..., 1], ego[..., 3])
        turn, reach = state[..., 3] - ego[..., 3], _REACH + _REACH_TIME * torch.maximum(speed, ego[..., 2]).abs()
        in_lane, ahead, closing = (-((across / 2) ** 2)).exp(), (along / 3).tanh(), ego[..., 2] - speed * turn.cos()
        near = (-(along.square() + across.square()) / reach.square()).exp()
        features = [in_lane, ahead, 2 * in_lane * ahead, ahead * turn.cos(), turn.cos(), turn.sin().abs()]
        features += [(closing / 3).tanh(), speed / 10, (speed / 2).tanh(), near, torch.full_like(speed, elapsed)]
        read = torch.cat([torch.stack(features, -1), self.from_token(tokens.detach()).to(state.dtype)], -1)
        is_other = torch.arange(state.shape[2], device=state.device) > 0
        return (_GAIN * self.network(read)[..., 0].to(state.dtype)).tanh() * near * is_other
