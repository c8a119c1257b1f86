"""The planner's problems, for tests that look inside."""

from ijp_torch import KinematicPredictor
from ijp_torch.core.slots import Slots
from ijp_torch.planning.given import given_data
from ijp_torch.planning.homotopy.seeds import Seeds, select_homotopies
from ijp_torch.planning.joint_scene import survey
from ijp_torch.planning.mpc.build import build_problems


def surveyed(scene, module, prediction=None, previous=None):
    prediction = prediction or KinematicPredictor()(scene)
    return survey(given_data(scene.sanitised()[0], prediction, module.weights, module.config, previous))


def posed(scene, module, prediction=None, previous=None):
    seeds = select_homotopies(surveyed(scene, module, prediction, previous), module.config)
    return build_problems(seeds, Slots.of(seeds[Seeds.used]), module.config)
