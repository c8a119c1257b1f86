"""Settings of the joint planner. Units are SI."""

from dataclasses import dataclass, field, fields

from ijp_torch.core.checks import require_non_negative, require_one_of, require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.planning.config_interactive import Asking, Contingency, Driving, Interaction, Recovery, Uncertainty
from ijp_torch.qp.settings import SolverConfig


def _names(config: object) -> list[str]:
    return [item.name for item in fields(config)]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Limits:
    """What planned agents can do. Accelerations and the yaw rate are hard bounds; the rest are dear to break."""

    min_speed: float = 0.0
    max_speed: float = 45.0
    max_acceleration: float = 4.0
    max_braking: float = 6.0
    max_lateral_acceleration: float = 4.0
    max_yaw_rate: float = 1.5
    max_steering: float = 0.5
    """|yaw rate| <= max_steering / wheelbase * |speed|."""
    wheelbase_share: float = 0.6
    """Wheelbase as a share of the length."""
    pedestrian_speed: float = 3.0
    pedestrian_acceleration: float = 2.0
    penalty: float = 1e5
    """Cost per unit by which a soft limit is broken. It outranks collisions, so plans stay drivable."""

    def __post_init__(self) -> None:
        require_positive(self, *_names(self)[1:])
        if not -self.max_speed <= self.min_speed <= 0:
            raise InputError(f"Limits.min_speed is {self.min_speed}; it must lie between -max_speed and 0")


@dataclass(frozen=True)
class CostWeights:
    """Weights of squared errors, per step. They are where learning starts; a zero stays zero."""

    ego_along: float = 0.3
    ego_across: float = 4.0
    ego_speed: float = 0.3
    ego_heading: float = 0.4
    ego_acceleration: float = 0.1
    ego_yaw_rate: float = 0.6
    ego_acceleration_change: float = 0.1
    ego_yaw_rate_change: float = 2.0
    agent_along: float = 0.4
    agent_across: float = 0.4
    agent_speed: float = 0.0
    agent_heading: float = 0.3
    agent_acceleration: float = 0.1
    agent_yaw_rate: float = 0.6
    agent_acceleration_change: float = 0.1
    agent_yaw_rate_change: float = 0.5
    eta_e: float = 1.0
    """Multiplies the ego's terms. Larger is more selfish."""
    eta_o: float = 1.5
    """Multiplies the other agents' terms. Larger is more altruistic."""

    def __post_init__(self) -> None:
        require_non_negative(self, *_names(self))


@dataclass(frozen=True)
class LearnedRanges:
    """How far learning may move the settings: the least and the greatest factor on each.

    Wider ranges imitate better and drive worse; docs/training.md says how.
    """

    speed: tuple[float, float] = (0.8, 1.5)
    acceleration: tuple[float, float] = (0.2, 1.35)
    time_gap: tuple[float, float] = (0.6, 1.6)
    standstill_gap: tuple[float, float] = (0.75, 2.0)
    lane_change_cost: tuple[float, float] = (0.5, 1.1)
    log_ego_weights: float = 1.2
    log_steering_weights: float = 0.3
    log_eta_e: float = 0.1
    """How far the ego's cost weights move at most, in the logarithm: all of them, those that steer (across, heading,
    yaw rate and its change), and their common factor."""
    forecast_weight: float = 12.0
    """The greatest weight on the ego's distance from the predictor's forecast of it."""
    log_agent_weights: float = 3.0
    """How far the other agents' cost weights move at most, and each one's eta_o, in the logarithm."""

    def __post_init__(self) -> None:
        require_non_negative(self, "forecast_weight")
        for name in (name for name in _names(self) if name != "forecast_weight"):
            bounds = getattr(self, name)
            if name.startswith("log_"):
                if not 0 < bounds <= 3:
                    raise InputError(f"LearnedRanges.{name} is {bounds}; it must lie in (0, 3]")
            elif not (isinstance(bounds, tuple) and len(bounds) == 2 and 0 < bounds[0] < 1 < bounds[1] <= 20):
                raise InputError(f"LearnedRanges.{name} is {bounds}; it must be [least, greatest], around 1, up to 20")


@dataclass(frozen=True)
class Yielding:
    """Factors on eta_o by an agent's role. None means that it never yields, and so is never planned jointly."""

    parked: float | None = None
    """Static obstacles, and vehicles that stand in every predicted future."""
    ahead: float | None = None
    """Vehicles in front of the ego."""
    priority: float | None = None
    """Vehicles on the road, while the ego is beside it and has to give way to get on."""
    pedestrian: float | None = 1000.0
    follower: float | None = 0.02
    """Vehicles directly behind the ego, whose duty it is to keep their distance."""
    speed_up: float | None = 0.3
    """How much harder than predicted a vehicle can be made to accelerate. Drivers yield by braking, not by
    hurrying out of the way. With None, only the limits bound it."""
    follower_braking: float | None = 4.0
    """A follower that would need more than this to stay behind the ego is evidently not yielding. Planned jointly,
    it would chase the ego, also through a red light. With None, every follower yields."""
    time_gap: float = 1.3
    standstill_gap: float = 2.0
    gap_penalty: float = 1.0
    """The gap that a vehicle likes to keep behind the ego, and the cost per metre and step of a smaller one. In the
    guided formulation they count in `JointPlanner.respond` alone."""
    relative_effort: bool = True
    """Charge agents for inputs that differ from the predicted ones, rather than from zero as the paper does.

    An agent that nobody disturbs then follows its prediction exactly. The interactive formulation always does.
    """

    def __post_init__(self) -> None:
        require_positive(self, *(name for name in _names(self)[:-1] if getattr(self, name) is not None))


@dataclass(frozen=True)
class Safety:
    """Clearances, and the cost per metre and step of violating each constraint. None of these is learned."""

    clearance_along: float = 0.5
    clearance_across: float = 0.2
    clearance_pedestrian: float = 0.5
    collision_penalty: float = 1e4
    agent_collision_penalty: float = 1e3
    """Between two other agents, and for a follower that runs into the ego."""
    road_penalty: float = 3e3
    agent_swerve: float = 0.3
    """How far sideways from its prediction an agent may be moved, if the ego's carriageway has the room. Guided
    formulation only."""
    agent_drift: float = 0.3
    """The same for an agent that is not on that carriageway."""
    headway: bool = True
    """Keep a time gap, and room to stop, behind the vehicle in front."""
    time_gap: float = 0.4
    standstill_gap: float = 1.5
    time_gap_penalty: float = 2.0
    stopping_braking: float = 5.0
    """The deceleration that the room to stop assumes, of the ego and its leader alike."""
    stopping_penalty: float = 100.0
    homotopy: bool = False
    """Hold each class to its mode vector by a constraint, not only by its seed."""
    homotopy_penalty: float = 1e3

    def __post_init__(self) -> None:
        require_non_negative(self, *_names(self))
        require_positive(self, "stopping_braking", *(name for name in _names(self) if name.endswith("penalty")))


@dataclass(frozen=True)
class ReferenceConfig:
    """What the ego tracks."""

    default_speed: float = 10.0
    """Without a speed limit the ego wants this, or the speed of the fastest vehicle around, itself included."""
    acceleration: float = 1.6
    braking: float = 1.5
    """For speed limits, curves and lights."""
    lateral_acceleration: float = 2.5
    yellow_braking: float = 3.0
    """The ego stops for a yellow light if that takes no more than this."""
    stop_margin: float = 1.0
    """Distance from the bumper to a stop line."""
    lane_width: float = 3.6
    steering_time: float = 2.5
    steering_length: float = 9.0
    """A move across the road takes `steering_time` at the present speed, but no less than this distance."""
    lane_guides: bool = True
    """In the guided formulation, let each class track a guide: an IDM drive into one lane and behind its traffic.
    Otherwise all track the same reference along the path, as in the paper."""
    time_gap: float = 0.9
    standstill_gap: float = 2.0
    """What the ego likes to keep behind a leader: the second, and the first at its speed."""
    obstacle_gap: float = 6.0
    """The gap left to a static obstacle, so that there is room to steer around it."""
    following_braking: float = 2.5
    """The comfortable braking of a guide's IDM."""
    hardest_braking: float = 3.5
    """The ego brakes no harder than this merely to keep its gap. Emergencies are the constraints' job."""
    side_margin: float = 0.2
    crossing_margin: float = 0.6
    pedestrian_margin: float = 0.9
    """An agent is in the ego's way if it is nearer than this to the ego's side: most agents, a vehicle that crosses
    or comes towards it, and a pedestrian."""
    nudge: float = 1.5
    """How far the ego may move off its lane's centre to pass something that stands at the side, or comes towards it."""
    crossing_time: float = 2.5
    """A guide waits for a crossing vehicle unless it is at the crossing this long before."""
    progress_cost: float = 12.0
    """Per metre that a guide falls behind the reference."""
    off_path_cost: float = 22.0
    """Per metre between a class's lane and the route's."""
    lane_change_cost: float = 8.0
    """Per metre between a class's lane and the ego. It also keeps the ego from abandoning a lane change."""

    def __post_init__(self) -> None:
        require_non_negative(self, *_names(self))
        require_positive(self, "default_speed", "acceleration", "braking", "lateral_acceleration", "following_braking")
        require_positive(self, "lane_width", "steering_length")


@dataclass(frozen=True)
class SamplerConfig:
    """The ego samples. `nudges` and `accelerations` are the guided formulation's, `reach` and `waits` the other's."""

    nudges: tuple[float, ...] = (1.3, -1.3)
    """Final distances to the left of the centre of the ego's lane."""
    accelerations: tuple[float, ...] = (-3.0, -2.0, -1.0, 0.0, 1.0, 2.0)
    """Means over the horizon."""
    overlap_penalty: float = 100.0
    """Cost per metre and step of overlapping an agent, or of leaving the road."""
    single_start: bool = False
    """Use no samples: start once, from the previous plan. This is the `single-start-mpc` baseline."""
    reach: float = 400.0
    """A class is not optimised if its sample seems to cost this much more than the best, unless it is the best of
    its manoeuvre."""
    waits: tuple[float, ...] = (0.8, 1.7, 2.6, 3.4, 4.4)
    """Each gives a sample in which the ego lets everyone go first who comes onto its course before that time."""

    def __post_init__(self) -> None:
        require_positive(self, "overlap_penalty", "reach")


@dataclass(frozen=True)
class PlannerConfig:
    """All settings of the joint planner. The sizes are the paper's."""

    classes: int = 6
    """Homotopy classes to optimise, at most. With more, each step takes longer."""
    ec_agents: int = 6
    """Agents that are planned jointly with the ego."""
    fixed_agents: int = 10
    """Further agents, which are avoided along their predictions."""
    agent_pairs: int = 24
    """Pairs of other agents that are kept apart: those predicted to come closest. Guided formulation only."""
    mode_threshold: float = 0.5235987755982988
    """Swept angle at which a homotopy mode stops being 0 (pi / 6)."""
    optimiser: str = "sqp"
    """`sqp`; `theseus` for penalised nonlinear least squares; or `in_turn`, which solves for the agents' answer to each
    seed and then for the ego alone. That is the `respond-mpc` baseline, which `guided` does not have."""
    rounds: int = 3
    """Rounds of linearising and solving."""
    acceleration_step: float = 5.0
    yaw_rate_step: float = 0.4
    """The proximal limit: how far one round may change an input."""
    damping: float = 1e-3
    """Weight on a round's change of inputs. It keeps the QP strictly convex whichever weights are zero."""
    shrink: float = 0.5
    """After a round that worsens the merit, the proximal limit is this share of that round's step."""
    differentiate: str = "unrolled"
    """`unrolled`: through all rounds. `last`: through the final QP only, which is cheaper but approximate."""
    choice: str = "expected"
    """`expected`: plan for the likeliest mode, and weigh the others by their probability.
    `cheapest`: the paper's rule, which trusts the most convenient future."""
    surprise_weight: float = 5.0
    """Cost of planning for a mode, per unit of its negative log-probability. Guided formulation only."""
    risk_penalty: float = 300.0
    """Cost per metre and step of overlapping an agent in a mode, times that mode's probability."""
    yield_risk: float = 50.0
    """For an EC agent, which could give way a little more, that cost is at most this times its tracking weight.
    Guided formulation only."""
    consistency_cost: float = 5.0
    """Cost per metre of mean distance from the previous plan, where one is given. It stops dithering."""
    turning_speed: float | None = 2.5
    """The weights on heading and yaw rate grow by 1 + (speed / this)^2, so that they charge for lateral speed and
    acceleration. With None they are constant, as in the paper."""
    learn_weights: bool = True
    weights: CostWeights = field(default_factory=CostWeights)
    yielding: Yielding = field(default_factory=Yielding)
    limits: Limits = field(default_factory=Limits)
    safety: Safety = field(default_factory=Safety)
    reference: ReferenceConfig = field(default_factory=ReferenceConfig)
    sampler: SamplerConfig = field(default_factory=SamplerConfig)
    solver: SolverConfig = field(default_factory=SolverConfig)
    ranges: LearnedRanges = field(default_factory=LearnedRanges)
    formulation: str = "interactive"
    """`interactive`: the joint problem decides gaps, passing order and lane. `guided`: IDM guides decide, and the
    problem smooths them; checkpoints and configs of version 1 load with this."""
    agents_yield: bool = True
    """With False the EC agents keep to their predictions, and nothing else changes: the `non-ec-mpc` baseline."""
    interaction: Interaction = field(default_factory=Interaction)
    contingency: Contingency = field(default_factory=Contingency)
    driving: Driving = field(default_factory=Driving)
    learn_forecast: bool = False
    """Let the ego also track the predictor's own forecast of it, with a learned weight. Interactive formulation
    only."""
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    recovery: Recovery = field(default_factory=Recovery)
    asking: Asking = field(default_factory=Asking)

    @property
    def usual_driver(self) -> tuple[float, float, float, float, float]:
        """What is assumed of a driver of whom the prediction says nothing, in the order of `Prediction.drivers`."""
        own, time_gap = self.interaction, self.interaction.accepted_share * self.yielding.time_gap
        return own.sight_margin, own.reaction_time, own.braking, time_gap, own.usual_refusal

    def __post_init__(self) -> None:
        require_positive(
            self, "classes", "mode_threshold", "rounds", "acceleration_step", "yaw_rate_step", "shrink", "damping"
        )
        require_non_negative(self, "ec_agents", "fixed_agents", "agent_pairs", "surprise_weight", "risk_penalty")
        require_non_negative(self, "consistency_cost", "yield_risk")
        if self.turning_speed is not None:
            require_positive(self, "turning_speed")
        require_one_of(self, "formulation", ("interactive", "guided"))
        require_one_of(self, "optimiser", ("sqp", "theseus") + ("in_turn",) * (self.formulation == "interactive"))
        require_one_of(self, "differentiate", ("unrolled", "last"))
        require_one_of(self, "choice", ("expected", "cheapest"))
