"""Each term of the interactive problem, carried through its dynamics, against finite differences in the inputs."""

import pytest
import torch

from ijp_torch import KinematicPredictor, collate
from ijp_torch.planning.homotopy.seeds import select_homotopies
from ijp_torch.planning.joint_scene import build_joint_scene
from ijp_torch.planning.mpc.build import CONSTRAINTS, COSTS, build_problems
from tests.support.interactions import at_a_red_light, lane_drop
from tests.support.scenes import planner, scene_of


@pytest.fixture(scope="module")
@torch.no_grad()
def point():
    torch.manual_seed(0)
    module = planner(safety={"homotopy": True})
    scene = collate([scene_of(lane_drop(gap=3.0)), scene_of(at_a_red_light(30.0))])
    joint = build_joint_scene(scene, KinematicPredictor()(scene), module.weights, module.config)
    problem = build_problems(joint, select_homotopies(joint, module.config), module.config).problem
    inputs = problem.seed_input + 0.003 * torch.randn_like(problem.seed_input)
    step = 1e-7 * torch.randn_like(inputs)
    here, above, below = (problem.trajectory(inputs + sign * step) for sign in (0, 1, -1))
    return module.config, here, above, below, torch.cat([(above.states - below.states) / 2, step], -1)


def test_the_linearised_dynamics_carry_a_change_of_inputs_as_the_true_ones_do(point):
    _, here, _, _, change = point
    state_matrix, input_matrix = here.dynamics()
    before = torch.nn.functional.pad(change[:, :-1, :, :4], (0, 0, 0, 0, 1, 0))
    predicted = (state_matrix @ before[..., None] + input_matrix @ change[..., 4:, None])[..., 0]
    assert change[:, :, 2:, 0].abs().max() > 1e-8, "an agent yields"
    torch.testing.assert_close(predicted, change[..., :4], atol=1e-12, rtol=1e-4)


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_constraint_jacobian_matches_finite_differences(point, name):
    config, here, above, below, change = point
    if name in ("yielding.following", "yielding.notice"):  # their rows leave out how the ego's box turns
        change = change * (torch.arange(change.shape[2]) >= 2)[:, None]
        change[:, :, 0, 0] = 1e-7
        above, below = (here.problem.trajectory(here.inputs + sign * change[..., 4:]) for sign in (1, -1))
        for sign, moved in ((1, above), (-1, below)):
            moved.__dict__["states"] = here.states + sign * change[..., :4]
    rows, upper, lower = (CONSTRAINTS[name](trajectory, config) for trajectory in (here, above, below))
    blocks = rows.blocks.expand(len(change), rows.value.shape[2], 2)
    predicted = sum(
        derivative * change[..., variable].take_along_dim(blocks[:, None, :, side], 2)
        for (side, variable), derivative in rows.jacobian().items()
    )
    on = rows.on.expand_as(rows.value)
    if name == "rules.stop_line":  # it has a kink at a standstill
        on = on & (here.states[:, :, :2, 2] > 0.01)
    assert on.any()
    # The slope of a speed cap is taken over the next metre.
    rtol = 0.1 if "speed" in name else 1e-4
    torch.testing.assert_close(predicted[on], ((upper.value - lower.value) / 2)[on], atol=1e-11, rtol=rtol)


@pytest.mark.parametrize("cost", COSTS)
def test_cost_gradient_matches_finite_differences(point, cost):
    _, here, above, below, change = point
    predicted = (cost(here).expand().gradient * change).sum((1, 2, 3))
    torch.testing.assert_close(predicted, (cost(above).total() - cost(below).total()) / 2, atol=1e-11, rtol=1e-4)
