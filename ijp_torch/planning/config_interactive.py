"""The settings that only the interactive formulation has. Units are SI."""

from dataclasses import dataclass, fields

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError


def _numbers(config: object) -> list[str]:
    return [item.name for item in fields(config) if item.type is not bool]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Interaction:
    """When other drivers yield, how hard, and what the ego pays for it."""

    causal: bool = True
    """With False an agent may yield from the first step, before it has seen the ego in its way."""
    reaction_time: float = 0.6
    sight_margin: float = 0.47
    sight_lead: float = 1.0
    """A driver notices an ego that is within the margin of its path, and ahead of its bumper by the lead."""
    latest_notice: float = 4.0
    """The ego counts on nobody who would notice it later than this."""
    braking: float = 3.0
    """The hardest that a driver brakes to let the ego in."""
    braking_price: float = 10.0
    """Factor on the agents' weights for acceleration and its change."""
    asking_price: float = 350.0
    """What a class pays once for counting on a driver who has not yet seen the ego in its way. It grows with the root
    of eta_o. So the ego takes a gap that needs nobody's help, if there is one that costs little more."""
    delay_scale: float = 0.1
    """Beyond about this distance, an agent's lag behind its prediction costs in proportion."""
    right_of_way: float = 2.0
    """Factor on eta_o for an agent that has the right of way."""
    accepted_share: float = 0.6
    """The share of `Yielding.time_gap` that a driver restores at once when the ego is in front of it."""
    closing_braking: float = 4.0
    """Whoever closes in on another, the ego included, also wants room to lose the excess speed at this rate."""
    passing_speed: float = 3.5
    passing_time: float = 0.12
    passing_clearance: float = 0.7
    """The clearance beside a moving vehicle grows by this time at their relative speed beyond `passing_speed`, up
    to this distance."""
    usual_refusal: float = 0.33
    reluctance_range: float = 2.0
    """Where a prediction says who gives way, a driver's reluctance is its chance of refusing over the usual one, held
    within this factor of 1. It multiplies eta_o and the fallback's penalty. With a
    range of 1 the prediction is ignored."""

    def __post_init__(self) -> None:
        require_non_negative(self, *_numbers(self))
        require_positive(self, "braking", "delay_scale", "right_of_way", "closing_braking", "passing_speed")
        require_positive(self, "usual_refusal")
        if not self.reluctance_range >= 1:
            raise InputError(f"Interaction.reluctance_range is {self.reluctance_range}; it must be 1 or more")


@dataclass(frozen=True)
class Contingency:
    """The plan's first inputs must also start a fallback that is safe if nobody yields."""

    enabled: bool = True
    shared_time: float = 0.6
    """For so long the plan and its fallback are the same."""
    late_reaction: float = 1.2
    late_braking: float = 4.0
    """Any driver brakes so hard for what has really been in its path for so long."""
    weight: float = 0.03
    """The share of the ego's cost weights that the fallback has."""
    penalty: float = 1e3
    """Cost per metre and step of an overlap with a driver who does not yield."""
    agents: int = 8
    """The fallback avoids so many agents: the nearest."""

    def __post_init__(self) -> None:
        require_positive(self, *_numbers(self))


@dataclass(frozen=True)
class Driving:
    """How far the ego looks ahead, and how it weighs progress against comfort."""

    tail_steps: int = 6
    tail_step: float = 0.5
    """The problem goes on beyond the plan for so many coarser steps, since a merge or a turn takes longer than it."""
    tail_firmness: float = 0.05
    """The share of their penalties that collisions, road edges and limits have there."""
    lag_scale: float = 0.5
    speed_scale: float = 1.5
    offset_scale: float = 0.1
    """Beyond about these, the ego's lag behind the reference, its lack of speed and its distance from its lane cost
    in proportion. A blocked ego then presses no harder for being blocked longer."""
    acceleration_factor: float = 4.0
    jerk_factor: float = 40.0
    steering_factor: float = 12.0
    """On the ego's weights for acceleration, for its change, and for heading and yaw rate. They have to do the
    smoothing that a guide would."""
    brisk_acceleration: float = 1.35
    discomfort_penalty: float = 60.0
    """The ego pays the penalty per step for each m/s^2 beyond this factor on the reference's acceleration, and beyond
    `ReferenceConfig.hardest_braking`."""
    haste_penalty: float = 15.0
    """Cost per step of each m/s beyond the desired speed."""
    gap_penalty: float = 3.0
    """Cost per metre and step of following closer than `ReferenceConfig` wants."""
    gap_recovery: float = 4.0
    """The time constant with which a gap that is too short is to be restored."""
    lane_end_cost: float = 1000.0
    lane_end_time: float = 14.0
    """The cost of being left in a lane that ends or is blocked. It rises from zero over this time before the end."""
    lane_end_gap: float = 8.0
    """The ego waits this far before the end of its lane, so that it can still steer out."""
    waiting_cost: float = 500.0
    """The cost of being left before a line at which the ego gives way. It is what the ego would pay at most to be
    let in, beyond the progress that this gains it."""
    stop_penalty: float = 1e4
    speed_penalty: float = 100.0
    """Costs per step of each metre beyond a stop line, and of each m/s above the limit. Neither is learned."""

    def __post_init__(self) -> None:
        may_be_zero = ("tail_steps", "lane_end_cost", "lane_end_gap", "waiting_cost")
        require_non_negative(self, *may_be_zero)
        require_positive(self, *(name for name in _numbers(self) if name not in may_be_zero))


@dataclass(frozen=True)
class Recovery:
    """How fast the ego must regain a margin that it lacks at the start."""

    distance: float = 0.25
    """For the clearance from an agent, and for the road's edges [m/s]."""
    speed: float = 1.0
    """For the speed limit and the desired speed [m/s^2]."""

    def __post_init__(self) -> None:
        require_positive(self, *_numbers(self))


@dataclass(frozen=True)
class Uncertainty:
    """How `Prediction.scales` widen the clearance: by m tanh(k s / m), for a standard deviation s towards the ego."""

    deviations: float = 1.0
    """k, the standard deviations to keep clear of. With 0 the scales are ignored."""
    most_clearance: float = 1.5
    """m, the most that is added. Without a bound, a vague prediction would block the road."""

    def __post_init__(self) -> None:
        require_non_negative(self, "deviations")
        require_positive(self, "most_clearance")
