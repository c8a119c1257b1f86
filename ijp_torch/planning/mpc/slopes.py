"""Derivatives in one body's variables at one step: x, y, speed and heading after it, and its two inputs."""

from ijp_torch.kernels.language import Vec6, function


@function
def by_state(x: float, y: float, speed: float, heading: float) -> Vec6:
    """Of something that does not depend on the inputs."""
    return Vec6(x, y, speed, heading, 0.0, 0.0)


@function
def by_inputs(speed: float, acceleration: float, yaw_rate: float) -> Vec6:
    """Of something that depends on them, and perhaps on the speed."""
    return Vec6(0.0, 0.0, speed, 0.0, acceleration, yaw_rate)
