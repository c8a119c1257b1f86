"""A car that obeys a `Driver`'s acceleration and steering, as in a user's simulator."""

import numpy as np

_WHEELBASE, _SUBSTEPS = 2.8, 10


def steer_through(driver, start, seconds, others=lambda time: {}, dt=0.2, dead_steps=0, **bodies):
    """The ego's states at every step, and the driver's steps. Commands act `dead_steps` later than they are given."""
    way, steps = [np.array(start, float)], []
    for frame in range(round(seconds / dt)):
        steps.append(driver.step(frame * dt, {"ego": way[-1], **others(frame * dt)}, **bodies))
        acting = steps[frame - dead_steps] if frame >= dead_steps else None
        acceleration, steering = (acting.acceleration, acting.steering) if acting else (0.0, 0.0)
        state, slip = way[-1].copy(), np.arctan(np.tan(steering) / 2)
        for _ in range(_SUBSTEPS):
            course, distance = state[3] + slip, state[2] * dt / _SUBSTEPS
            state += distance * np.array([np.cos(course), np.sin(course), 0.0, 2 * np.sin(slip) / _WHEELBASE])
            state[2] = max(state[2] + acceleration * dt / _SUBSTEPS, 0.0)
        way.append(state)
    return np.array(way), steps
