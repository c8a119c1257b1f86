"""All terms of an episode, and nuPlan's score of them."""

from ijp_torch.evaluation.score.boxes import corners
from ijp_torch.evaluation.score.collisions import find_contacts, no_at_fault_collision
from ijp_torch.evaluation.score.comfort import discomforts
from ijp_torch.evaluation.score.direction import driving_direction
from ijp_torch.evaluation.score.progress import MAKING_PROGRESS, progress_ratio
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.speed_limit import speed_limit_compliance
from ijp_torch.evaluation.score.surface import surface_of
from ijp_torch.evaluation.score.time_to_collision import LEAST_TIME, times_to_collision
from ijp_torch.evaluation.score.unscored import forced_braking, red_light_runs
from ijp_torch.world.route import route_of
from ijp_torch.world.scenario import Scenario

MULTIPLIERS = ("no_at_fault_collision", "drivable_area", "driving_direction", "making_progress")
WEIGHTS = {"progress": 5, "time_to_collision": 5, "speed_limit": 4, "comfort": 2}
EXTRAS = ("contact_rate", "red_light_rate", "forced_braking_rate")
"""Each is 1 for an episode in which it happened at all."""


def score_rollout(rollout: Rollout, scenario: Scenario, initial_acceleration: float | None = None) -> dict[str, float]:
    """`score`, its eight terms and the extras, each from 0 to 1. The rollout needs two frames or more."""
    surface, graph = surface_of(scenario), scenario.graph
    recorded, recorded_present = (
        part[: len(scenario.tracks)].swapaxes(0, 1) for part in scenario.table.sample(rollout.times)
    )
    place = surface.place(rollout)
    contacts = find_contacts(rollout, place.in_one_lane)
    route = route_of(scenario, list(scenario.tracks)[rollout.own])
    progress = progress_ratio(rollout.ego, recorded[:, rollout.own], surface, route)
    exposed = ~place.in_one_lane | place.in_junction
    terms = {
        "no_at_fault_collision": no_at_fault_collision(rollout, contacts),
        "drivable_area": surface.is_drivable(corners(rollout.ego, rollout.sizes[rollout.own])).all(),
        "driving_direction": driving_direction(rollout, graph, place.lanes),
        "making_progress": progress >= MAKING_PROGRESS,
        "progress": progress,
        "time_to_collision": times_to_collision(rollout, contacts, exposed).min() > LEAST_TIME,
        "speed_limit": speed_limit_compliance(rollout, graph, place.lanes),
        "comfort": not discomforts(rollout, initial_acceleration),
        "contact_rate": bool(contacts),
        "red_light_rate": red_light_runs(rollout, graph, place.lanes) > 0,
        "forced_braking_rate": forced_braking(rollout, recorded, recorded_present) > 0,
    }
    values = {name: float(value) for name, value in terms.items()}
    score = sum(weight * values[name] for name, weight in WEIGHTS.items()) / sum(WEIGHTS.values())
    for name in MULTIPLIERS:
        score *= values[name]
    return {"score": score, **values}
