"""The `guided` formulation, in which IDM guides decide and the QP smooths: the paper's planner, and version 1's.

It is frozen, so that their checkpoints plan as they always did; `tests/golden` holds it to that. It is all tensor code,
and takes from `planning` only what a `JointPlanner` is to its user: the config, the learned weights and the `Plan`.
"""
