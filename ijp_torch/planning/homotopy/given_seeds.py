"""Seeds whose inputs come from elsewhere: from a trajectory that is given, or from a plan that is to be priced."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.kernels.arrays import Data
from ijp_torch.kernels.language import decision_kernel
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.bodies import body_of, drive
from ijp_torch.planning.given import Agents, present
from ijp_torch.planning.homotopy.sampler import Decision, Samples
from ijp_torch.planning.homotopy.steering import Steered
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.path import locate
from ijp_torch.planning.sizes import sizes


@decision_kernel("scene sample")
def _name_lanes(b: int, sample: int) -> None:
    """A plan that is priced is held to the lane that it ends nearest to, and asks nobody to yield."""
    nearest, least, ego = PRESENT, math.inf, body_of(present(b, 0))
    if sizes.judging:
        for t in range(sizes.step):
            ego = drive(ego, Agents.size[b, 0], Steered.inputs[b, sample, t], t)
        offset = locate(b, ego.x, ego.y).offset
        for lane in range(3):
            if Lanes.lanes[b, lane].usable and abs(offset - Lanes.lanes[b, lane].offset) < least:
                nearest, least = lane, abs(offset - Lanes.lanes[b, lane].offset)
    Samples.decision[b, sample] = Decision(course=nearest, used=True, may_ask=not sizes.judging)


_adopt = Operator("adopt", [_name_lanes], sizes)


def given_seeds(joint: Data, inputs: Float[Tensor, "batch sample time 2"], judging: bool) -> Data:
    """The surveyed scenes with these seeds. Who goes first is left to be read from their trajectories."""
    scenes, samples = inputs.shape[:2]
    nobody = torch.zeros(scenes, samples, joint.sizes.agent, dtype=torch.bool, device=inputs.device)
    seeds = joint.resized(sample=samples, ordered=False, judging=judging)
    return _adopt(seeds.having({Steered.inputs: inputs, Samples.goes_first: nobody}))
