"""Names, costs by term and binding constraints, on scenes whose answers are known."""

import numpy as np
import pytest
import torch
from torch import nn

from ijp_torch import JointPlanner, KinematicPredictor, PlannerConfig, collate, generate_scenario, make_scene
from ijp_torch.evaluation.report.glossary import MEANINGS
from tests.support.plugins import Gentle
from tests.support.scenes import WIDTH, busy_merge, constant_velocity, mover, planner, ramp, road, scenario, scene_of

pytestmark = pytest.mark.many_plans


class Slow(nn.Module):
    def forward(self, scene, states, inputs):
        return 0.1 * states[..., 2]


def explained(world, own=None):
    scene = scene_of(world)
    with torch.no_grad():
        return (own or planner()).explain(scene, constant_velocity(scene)).classes[0]


@pytest.mark.parametrize(
    "changes", [{}, {"choice": "cheapest"}, {"contingency": {"enabled": False}}, {"formulation": "guided"}], ids=str
)
def test_terms_add_up_to_the_cost_and_the_plan_is_the_usual_one(changes):
    worlds = [generate_scenario(kind, 1) for kind in ("merge", "jaywalker", "left-turn")]
    scene = collate([scene_of(busy_merge()), *(make_scene(own, None, 3.0, dtype=torch.float64) for own in worlds)])
    prediction, own = KinematicPredictor()(scene), planner(**changes)
    with torch.no_grad():
        (plan, classes), usual = own.explain(scene, prediction), own(scene, prediction)
    assert plan.classes.states.equal(usual.classes.states) and usual.ledger is None
    for member, listed in enumerate(classes):
        assert [one.slot for one in listed] == usual.ranking(member)
        assert len({one.name for one in listed}) == len(listed)
        for one in listed:
            assert sum(one.terms.values()) == pytest.approx(float(usual.classes.cost[member, one.slot]), rel=1e-9)
            assert "formulation" in changes or {row.constraint for row in one.binding} <= MEANINGS.keys()


def test_a_merge_is_named_by_its_gap():
    world = scenario(ramp(60.0), mover(0, 0, 8), **{"12": mover(16, WIDTH, 8), "7": mover(-16, WIDTH, 8)})
    assert explained(world)[0].name == "left lane, behind 12, ahead of 7"


def test_crossing_traffic_is_named_by_who_goes_first():
    def chosen(y):
        return explained(scenario(road(), mover(0, 0, 8), x=mover(22, y, 6, np.pi / 2)))[0].name

    assert (chosen(-7), chosen(-28)) == ("own lane, after x", "own lane, before x")


@pytest.mark.parametrize("formulation", ["interactive", "guided"])
def test_the_car_that_is_in_the_way_binds_and_no_other(formulation):
    world = scenario(road(), mover(0, 0, 10), far=mover(-40, 0, 5), slow=mover(10, 0, 2))
    own = planner(formulation=formulation, safety={"headway": formulation == "interactive"})
    chosen = explained(world, own)[0]
    assert chosen.name == "own lane, behind slow"
    assert {row.agent for row in chosen.binding} - {None} == {"slow"}
    assert all(0 < row.time <= 6 for row in chosen.binding)


@pytest.mark.parametrize("formulation", ["interactive", "guided"])
def test_a_users_terms_are_there_under_their_names(formulation):
    config, scene = PlannerConfig(formulation=formulation), scene_of(scenario(road(), mover(0, 0, 2)))
    own = JointPlanner(config, costs={"slow": Slow(), "gentle": Slow()}, constraints={"gentle": Gentle(0.2)})
    plan, ((chosen, *_),) = own.explain(scene, constant_velocity(scene))
    assert plan.ego.requires_grad
    expected = float((0.1 * plan.ego.detach()[0, :, 2]).square().sum())
    assert chosen.terms["slow"] == chosen.terms["cost.gentle"] == pytest.approx(expected)
    assert sum(chosen.terms.values()) == pytest.approx(chosen.cost) and chosen.binding[0][:2] == ("gentle", None)


def test_the_force_is_what_more_margin_saves():
    def chosen(most):
        own = JointPlanner(PlannerConfig(rounds=8), constraints={"gentle": Gentle(most)})
        return explained(scenario(road(), mover(0, 0, 2)), own)[0]

    force = next(row.force for row in chosen(0.5).binding if row.constraint == "gentle")
    assert force == pytest.approx((chosen(0.49).cost - chosen(0.51).cost) / 0.02, rel=0.05)
