"""The cost weights of each agent in one scene: the learned ones, times what its role and the situation add."""

from ijp_torch.kernels.language import decision, kernel
from ijp_torch.kernels.maths import square
from ijp_torch.planning.agents.roles import Roles, reluctance_of
from ijp_torch.planning.given import Learned, Weights, present
from ijp_torch.planning.reference.lanes import must_merge
from ijp_torch.planning.sizes import config


@kernel("scene agent")
def weigh_agents(b: int, agent: int) -> None:
    """An agent keeps to its path, so it has no weights across it."""
    learned = Learned.terms[b, agent]
    if agent == 0:
        turning, steering = config.asking.steering_share if must_merge(b) else 1.0, config.driving.steering_factor
        if config.turning_speed is not None:
            turning = turning * (1.0 + square(present(b, 0).speed / config.turning_speed))
        Roles.weights[b, agent] = Weights(
            along=learned.along,
            across=learned.across,
            speed=learned.speed,
            heading=learned.heading * steering * turning,
            acceleration=learned.acceleration * config.driving.acceleration_factor,
            yaw_rate=learned.yaw_rate * steering * turning,
            acceleration_change=learned.acceleration_change * config.driving.jerk_factor,
            yaw_rate_change=learned.yaw_rate_change * config.driving.steering_change_factor * turning,
        )
    else:
        factor = reluctance_of(b, agent) * (Roles.yield_factor[b, agent] if Roles.yield_factor[b, agent] > 0.0 else 1.0)
        Roles.weights[b, agent] = Weights(
            along=learned.along * factor,
            across=0.0,
            speed=learned.speed * factor,
            heading=0.0,
            acceleration=learned.acceleration * config.interaction.braking_price * factor,
            yaw_rate=learned.yaw_rate * factor,
            acceleration_change=learned.acceleration_change * config.interaction.braking_price * factor,
            yaw_rate_change=learned.yaw_rate_change * factor,
        )


@decision
def consistency_weight(b: int) -> float:
    """Per metre of mean distance from the previous plan."""
    return config.consistency_cost * (config.asking.commitment if must_merge(b) else 1.0)
