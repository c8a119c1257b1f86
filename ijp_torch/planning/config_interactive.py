"""The settings that only the interactive formulation has. Units are SI."""

from dataclasses import dataclass, fields

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError


def _numbers(config: object) -> list[str]:
    return [item.name for item in fields(config) if item.type is not bool]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Interaction:
    """The driver that a plan counts on unless the prediction gives its own, and what the ego pays for its yielding.

    That driver must be asked plainly, and then answers well. The contingency keeps the ego safe from a worse one.
    """

    causal: bool = True
    """With False an agent may yield from the first step, before it has seen the ego in its way."""
    reaction_time: float = 0.3
    sight_margin: float = -0.35
    sight_lead: float = 1.0
    """A driver notices an ego that is within the margin of its path, and ahead of its bumper by the lead. Below zero,
    the ego must be inside that path."""
    latest_notice: float = 5.0
    """The ego counts on nobody who would notice it later than this."""
    braking: float = 5.0
    """The hardest that a driver brakes to let the ego in."""
    braking_price: float = 10.0
    """Factor on the agents' weights for acceleration and its change."""
    asking_price: float = 200.0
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
    within this factor of 1. It multiplies eta_o and the fallback's penalty. With a range of 1 it does not."""

    def __post_init__(self) -> None:
        require_non_negative(self, *(name for name in _numbers(self) if name != "sight_margin"))
        require_positive(self, "braking", "delay_scale", "right_of_way", "closing_braking", "passing_speed")
        require_positive(self, "usual_refusal")
        if not self.reluctance_range >= 1:
            raise InputError(f"Interaction.reluctance_range is {self.reluctance_range}; it must be 1 or more")


@dataclass(frozen=True)
class Asking:
    """How the ego asks for a gap, and what it makes of the answer."""

    updates_belief: bool = True
    """With False the ego expects the same of a driver whatever that driver has done."""
    patience: float = 1.2
    """A driver who has not slowed after so long has ignored the ego. A shorter history shortens it."""
    answer: float = 0.6
    """A driver who has lost this much speed within that time has answered."""
    deeper: float = 0.3
    """One who has ignored the ego is believed to need it this much further in."""
    spread: float = 0.5
    """How far drivers' notices scatter. Half of them react this far before the ego is as deep as it aims to be."""
    widest_notice: float = 1.5
    """No driver is taken to answer an ego that is further than this from its side."""
    shallow_price: float = 1600.0
    """For each metre by which an ask falls short of the depth that the driver is believed to need."""
    place_price: float = 100.0
    """For each metre by which it is then behind its place in the gap."""
    hold: float = 1.0
    """For so long the ego keeps its nose in. A flick would be lost on the driver, and on the ego's own controller."""
    delay_share: float = 0.05
    """Of `Driving.lane_end_cost`, for each second until the ego asks. Otherwise each plan would put it off anew."""
    road_share: float = 0.3
    """Likewise for using up all of a lane that ends before it asks, and in proportion for less."""
    steering_share: float = 0.33
    commitment: float = 6.0
    """While the ego must get into a queue, these are factors on its weights for steering, and on `consistency_cost`.
    An ask is a brisk swing, and one that is begun for one gap is of no use for the next."""
    merging_cost: float = 1000.0
    """What getting into a gap costs both cars, as charged for an ask that is left for after the horizon."""
    swing_time: float = 1.8
    """Until this long before its ask, the ego stays where it lines up."""
    line_up_penalty: float = 30.0
    """Cost per step of each m/s off the speed that lines up with a gap, and of each metre of leaning in too early."""
    spacing: float = 0.8
    spacing_time: float = 0.1
    """The ego lines up with its nose this far behind the gap's leader, and this time at that leader's speed."""
    clearance: float = 0.35
    """Between the ego's side and the follower's, while it watches."""
    step_time: float = 2.0
    step_length: float = 7.0
    """Putting the nose in takes this time at the traffic's speed, but no less than this distance."""
    line_up: float = 2.4
    """While it lines up with a gap, the ego keeps its side this far from that lane's centre. From there it can put its
    nose in at an angle, and still straighten out."""

    def __post_init__(self) -> None:
        may_be_zero = ("delay_share", "road_share", "spacing_time")
        require_non_negative(self, *may_be_zero)
        require_positive(self, *(name for name in _numbers(self) if name not in may_be_zero))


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
    late_notice: float = -0.2
    """The side gap from which the ego is really in a driver's path."""
    braking: float = 4.5
    """The hardest that the fallback brakes after the shared time. The rest of the limit makes up for delays."""
    hazard_penalty: float = 1000.0
    """Cost per metre and step of an overlap with someone who takes the ego's right of way, for the usual chance of
    refusing. With 0 the fallback expects that only of those whom a mode predicts to."""
    hazard_ahead: float = 4.0
    hazard_beside: float = 3.0
    """That is expected only of those who are further ahead of the ego's nose, and nearer to its side, than these."""
    hazard_crossing: float = 1.8
    hazard_cutting_in: float = 0.9
    """How fast such a one would move across: a person or a turning car, and a car from the next lane."""
    hazard_unseen: float = 0.3
    """For how long it would have done so before it shows."""

    def __post_init__(self) -> None:
        may_be_zero = ("hazard_penalty", "hazard_unseen")
        require_non_negative(self, *may_be_zero)
        require_positive(self, *(name for name in _numbers(self) if name not in (*may_be_zero, "late_notice")))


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
    lane_end_cost: float = 4000.0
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
    steering_change_factor: float = 9.0
    """On the ego's weight for the change of its yaw rate. The model's can leap, and a real car's cannot."""
    yaw_acceleration: float = 1.3
    """The fastest that the vehicle, with its controller, changes its yaw rate [rad/s^2]."""
    steering_penalty: float = 2000.0
    """Cost per step of each rad/s that this puts out of reach, and of each metre that it lacks to straighten out."""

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
    latency: float = 0.15
    """Reports may be this old, scales or not. So whoever comes from behind is given this time at its speed."""

    def __post_init__(self) -> None:
        require_non_negative(self, "deviations", "latency")
        require_positive(self, "most_clearance")
