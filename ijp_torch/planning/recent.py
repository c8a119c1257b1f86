"""What the ego has just been doing, read from its history."""

from ijp_torch.kernels.language import decision
from ijp_torch.kernels.maths import clamp, wrap_angle
from ijp_torch.planning.bodies import Inputs, axle_arm
from ijp_torch.planning.given import Agents, present
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.reference.path import path_heading
from ijp_torch.planning.sizes import config, sizes

_RECENT_STEPS = 2


@decision
def driven_inputs(b: int, ago: int) -> Inputs:
    """The ego's mean inputs over a few steps that end some steps ago, since one is too noisy."""
    gained, turned, count = 0.0, 0.0, 0
    for past in range(max(sizes.past - ago - _RECENT_STEPS, 1), sizes.past - ago):
        if Agents.history_valid[b, 0, past - 1] and Agents.history_valid[b, 0, past]:
            before, after = Agents.history[b, 0, past - 1], Agents.history[b, 0, past]
            gained += after.speed - before.speed
            turned += wrap_angle(after.heading - before.heading)
            count += 1
    time = Clock.steps[0].duration * float(max(count, 1))
    acceleration = clamp(gained / time, -config.limits.max_braking, config.limits.max_acceleration)
    return Inputs(acceleration, clamp(turned / time, -config.limits.max_yaw_rate, config.limits.max_yaw_rate))


@decision
def present_yaw_rate(b: int) -> float:
    """A mean lags by half its time, so the trend is carried on. An ego without a past is taken to follow the path."""
    if sizes.past < 2 or not Agents.history_valid[b, 0, max(sizes.past - 2, 0)]:
        return _free_yaw_rate(b)
    recent, earlier = driven_inputs(b, 0).yaw_rate, driven_inputs(b, _RECENT_STEPS).yaw_rate
    if sizes.past <= _RECENT_STEPS + 1 or not Agents.history_valid[b, 0, max(sizes.past - _RECENT_STEPS - 2, 0)]:
        return recent
    most = config.driving.yaw_acceleration * Clock.steps[0].duration * float(_RECENT_STEPS)
    return recent + clamp(recent - earlier, -most, most) / 2.0


@decision
def last_effort(b: int) -> Inputs:
    """The inputs driven last, less the yaw rate that was free."""
    driven = driven_inputs(b, 0)
    return Inputs(driven.acceleration, driven.yaw_rate - _free_yaw_rate(b))


@decision
def _free_yaw_rate(b: int) -> float:
    """That which following the path took over the last few steps."""
    time, axle = Clock.steps[0].duration * float(_RECENT_STEPS), -axle_arm(Agents.size[b, 0])
    return (path_heading(b, axle) - path_heading(b, axle - time * present(b, 0).speed)) / time
