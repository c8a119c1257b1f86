"""Each term of the guided problem against finite differences, and the collision margins against shapely."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import Kind, KinematicPredictor
from ijp_torch.core.slots import Slots
from ijp_torch.guided.joint_scene import build_joint_scene
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.problem import CONSTRAINTS, COSTS, build_problems
from ijp_torch.guided.seeds import select_homotopies
from tests.support.scenes import busy_merge, constant_velocity, mover, planner, road, scenario, scene_of, shape


@torch.no_grad()
def problem_of(world, predictor=constant_velocity, **changes):
    module, scene = planner(**changes), scene_of(world)
    joint = build_joint_scene(scene, predictor(scene), module.weights, module.config)
    seeds = select_homotopies(joint, module.config)
    return build_problems(joint, seeds, Slots.of(seeds.valid), module.config), module.config


def at(problem, z):
    """A trajectory whose states are set apart from its inputs, as the QP's variables are."""
    trajectory = Trajectory(problem, z[..., 4:])
    trajectory.__dict__["states"] = z[..., :4]
    return trajectory


@pytest.fixture(scope="module")
def point():
    torch.manual_seed(0)
    problem, config = problem_of(busy_merge(), KinematicPredictor(), safety={"homotopy": True})
    inputs = problem.seed_input + 0.03 * torch.randn_like(problem.seed_input)
    z = torch.cat([Trajectory(problem, inputs).states, inputs], -1)
    return problem, config, z, 1e-7 * torch.randn_like(z)


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_constraint_jacobian_matches_finite_differences(point, name):
    problem, config, z, step = point
    problem = problem.replace(ego_given=name == "following")
    if name == "following":
        z = z + torch.tensor([0.0, 2.0, 0, 0, 0, 0]) * (torch.arange(z.shape[2]) == 0)[:, None]
    if name == "headway":  # its rows leave the leader out on purpose
        step = step * (torch.arange(z.shape[2]) == 0)[:, None]
    rows, above, below = (CONSTRAINTS[name](at(problem, z + sign * step), config) for sign in (0, 1, -1))
    blocks = rows.blocks.expand(len(z), rows.value.shape[2], 2)
    predicted = sum(
        derivative * step[..., variable].take_along_dim(blocks[:, None, :, side], 2)
        for (side, variable), derivative in rows.jacobian().items()
    )
    on = rows.on.expand_as(rows.value)
    assert on.any()
    torch.testing.assert_close(predicted[on], ((above.value - below.value) / 2)[on], atol=1e-11, rtol=1e-4)


@pytest.mark.parametrize("cost", COSTS)
def test_cost_expansion_is_exact_for_these_quadratic_terms(point, cost):
    problem, _, z, step = point
    step = 1e6 * step
    model = cost(at(problem, z)).expand()
    predicted = (model.gradient * step).sum((1, 2, 3))
    if model.hessian is not None:
        predicted += (step[..., None] * model.hessian * step[..., None, :]).sum((1, 2, 3, 4)) / 2
    if model.rate_weight is not None:
        change = step[..., 4:].diff(dim=1, prepend=0 * step[:, :1, :, 4:])
        predicted += (model.rate_weight[:, None] * change**2).sum((1, 2, 3)) / 2
    torch.testing.assert_close(predicted, cost(at(problem, z + step)).total() - cost(at(problem, z)).total())


NO_CLEARANCE = {"clearance_along": 0.0, "clearance_across": 0.0, "clearance_pedestrian": 0.0}


def standing_margin(other):
    problem, config = problem_of(scenario({}, mover(0), other=other), classes=1, safety=NO_CLEARANCE)
    rows = CONSTRAINTS["collision"](Trajectory(problem, 0 * problem.seed_input), config)
    ego, theirs = shape((0, 0, 0, 0), (4.5, 1.8)), shape(other.states[0], (other.length, other.width), other.kind)
    return (
        float(rows.value[..., problem.pairs.valid[0].repeat(2)].min()),
        ego.distance(theirs),
        ego.intersection(theirs).area,
    )


@given(x=st.floats(-9, 9), y=st.floats(-6, 6), heading=st.floats(-np.pi, np.pi), length=st.floats(2, 12))
def test_box_margin_has_shapelys_sign_and_never_exceeds_its_distance(x, y, heading, length):
    margin, distance, overlap = standing_margin(mover(x, y, heading=heading, size=(length, 2.0)))
    assert margin <= distance + 1e-3
    assert margin < 1e-3 if overlap > 0 else margin >= distance / np.sqrt(2) - 0.07


@given(x=st.floats(-6, 6), y=st.floats(-4, 4))
def test_circle_margin_is_shapelys_distance(x, y):
    margin, distance, overlap = standing_margin(mover(x, y, kind=Kind.PEDESTRIAN))
    assert margin < 1e-3 if overlap > 0 else distance - 0.15 <= margin <= distance + 1e-3


def test_driving_through_a_car_does_not_count_as_passing_it():
    problem, config = problem_of(scenario(road(1), mover(0, speed=15), stalled=mover(15)), classes=1)
    rows = CONSTRAINTS["collision"](Trajectory(problem, 0 * problem.seed_input), config)
    assert float(rows.value[0, -1].min()) == pytest.approx(15 - 45 - 4.5 - 0.5)


def test_the_last_class_starts_from_hard_braking():
    problem, _ = problem_of(busy_merge())
    assert (problem.seed_input[-1, :10, 0, 0] - -6.0).abs().max() < 1e-9
    assert abs(float(Trajectory(problem, problem.seed_input).states[-1, -1, 0, 2])) < 1e-9
