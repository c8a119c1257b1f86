"""Posing the joint problem of each class."""

from collections.abc import Collection
from itertools import accumulate

from ijp_torch.core.constants import constant
from ijp_torch.core.slots import Slots
from ijp_torch.kernels.arrays import Data
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.agents.selection import select_agents, watch_seeds
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.fallback import (
    abort_seeds,
    bound_fallbacks,
    choose_branches,
    seed_fallbacks,
    trace_second_futures,
)
from ijp_torch.planning.mpc.pairs import pair_up
from ijp_torch.planning.mpc.problem import Problems, drive_seeds, set_goals
from ijp_torch.planning.mpc.rows import Prices, price_rows
from ijp_torch.planning.mpc.terms import BY_NAME
from ijp_torch.planning.mpc.yielders import pose_yielders, price_asking, seed_yielders, time_yielders
from ijp_torch.planning.sizes import sizes

_pose = Operator(
    "pose",
    [
        drive_seeds,
        set_goals,
        watch_seeds,
        select_agents,
        pose_yielders,
        price_asking,
        time_yielders,
        seed_yielders,
        abort_seeds,
        choose_branches,
        trace_second_futures,
        bound_fallbacks,
        seed_fallbacks,
        pair_up,
        price_rows,
    ],
    sizes,
    Problems.scene,
)


def build_problems(seeds: Data, slots: Slots, config: PlannerConfig, constraints: Collection[str] = BY_NAME) -> Data:
    """Choose each class's agents, and work out all that its iterates share. Only the named constraints get rows."""
    agents, egos = seeds.sizes.agent, 2 if config.contingency.enabled else 1
    ec = max(min(config.ec_agents, agents - 1), 1)  # there is always one place, so that no tensor is empty
    chosen = ec + min(config.fixed_agents, agents - 1)
    near = min(config.contingency.agents, chosen, agents) if config.contingency.enabled else 0
    posed = seeds.resized(
        problem=len(slots.scene), egos=egos, ec=ec, chosen=chosen, near=near, planned=egos + ec, pair=chosen + near
    )
    rows = row_counts(posed, config, constraints)
    layout = {
        Problems.scene: slots.scene,
        Problems.slot: slots.slot,
        Prices.rows: constant(rows, slots.scene),
        Prices.first_row: constant(list(accumulate(rows[:-1], initial=0)), slots.scene),
    }
    total = sum(rows)
    return _pose(posed.resized(constraint=len(rows), row=total, inequality=total + 4 * (egos + ec)).having(layout))


def row_counts(problems: Data, config: PlannerConfig, constraints: Collection[str]) -> list[int]:
    """Of each registered constraint, at one step."""
    return [own.rows(problems.sizes, config) if name in constraints else 0 for name, own in BY_NAME.items()]
