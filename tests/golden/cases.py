"""The calls whose plans and gradients are pinned. This file runs under each pinned release too."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import torch

from ijp_torch import JointPlanner, PlannerConfig, Prediction, Scene
from ijp_torch.runtime.configs import override
from ijp_torch.world import scene as scenes

FOLDER = Path(__file__).parent
EXACT = {"solver": {"tolerance": 1e-10}}
GUIDED = {
    "plan": {},
    "continue": {},
    "respond": {},
    "paper": {"choice": "cheapest", "reference": {"lane_guides": False}, "safety": {"headway": False}},
}
INTERACTIVE = {
    "plan": {},
    "continue": {"learn_forecast": True},
    "respond": {},
    # With a third round, rounding errors of 1e-13 change one scene's gradient by 0.4%.
    "last": {"differentiate": "last", "rounds": 2},
    "ablated": {
        "contingency": {"enabled": False},
        "interaction": {"causal": False},
        "safety": {"homotopy": True},
        "driving": {"tail_steps": 3},
        "ec_agents": 3,
        "fixed_agents": 2,
    },
}


def stored_inputs():
    """Scene, prediction and previous plan. A release gets the fields that it knows."""
    stored = {name: torch.from_numpy(value) for name, value in np.load(FOLDER / "inputs.npz").items()}
    stored = {name: value.double() if value.is_floating_point() else value for name, value in stored.items()}

    def build(kind, prefix, **given):
        names = [field.name for field in fields(kind)]
        found = {name: stored[prefix + name] for name in names if prefix + name in stored}
        return kind(**found, **{name: value for name, value in given.items() if name in names})

    rules = build(scenes.RouteRules, "rules.") if hasattr(scenes, "RouteRules") else None
    route = build(scenes.RoutePath, "route.", spacing=2.0, ego_index=int(stored["ego_index"]), rules=rules)
    lanes = build(scenes.LanePieces, "lanes.")
    scene = build(Scene, "scene.", lanes=lanes, route=route, dt=0.15, horizon=20, frames=())
    return scene, build(Prediction, "prediction."), stored["previous"]


def waves(like, phase=0.0):
    """Numbers between -1 and 1 that need no generator, so that they are the same under any version of torch."""
    return (phase + 0.7 * torch.arange(like.numel(), dtype=torch.float64)).sin().view(like.shape)


def planner_for(changes, embedding_size):
    """With every learned factor a little off its start, as after training."""
    module = JointPlanner(override(override(PlannerConfig(), EXACT), changes), embedding_size).double()
    with torch.no_grad():
        for name, parameter in module.named_parameters():
            parameter.copy_(0.05 * waves(parameter, len(name)))
    return module


def outcome(name, changes, scene, prediction, previous):
    """A plan, and the gradients of a loss on all its classes. Those of the parameters are summed over the scenes."""
    module = planner_for(changes, prediction.embedding.shape[-1])
    leaves = {key: getattr(prediction, key).clone().requires_grad_() for key in ("states", "logits", "embedding")}
    prediction = prediction.replace(**leaves)
    if name == "respond":
        leaves["ego"] = previous.clone().requires_grad_()
        plan = module.respond(scene, prediction, leaves["ego"])
    else:
        plan = module(scene, prediction, previous if name == "continue" else None)
    classes, valid = plan.classes, plan.classes.valid
    loss = sum((part * waves(part)).sum() for part in (classes.states, classes.inputs, plan.reference))
    loss = loss + classes.merit.log1p().sum()
    leaves |= {key: value for key, value in module.named_parameters() if value.ndim == 1 and "head" not in key}
    gradients = torch.autograd.grad(loss, list(leaves.values()), materialize_grads=True)

    exact = {"valid": valid, "chosen": plan.chosen, "modes": classes.modes, "status": plan.status}
    exact |= {"considered": plan.considered, "joint": plan.joint}
    moved = (plan.states - prediction.states[torch.arange(len(valid)), prediction.logits.argmax(1)])[:, 1:]
    real = {"ego": classes.states[:, :, 0], "merit": classes.merit, "cost": classes.cost, "reference": plan.reference}
    real |= {"moved": moved.where(moved.abs() > 1e-9, 0.0)}
    real |= {f"violation {key}": value for key, value in plan.violation.items()}
    real |= {f"gradient {key}": value for key, value in zip(leaves, gradients, strict=True)}
    # Float32 holds seven digits, in half the space.
    found = {key: value.detach().float().numpy() for key, value in real.items()}
    return found | {key: value.numpy() for key, value in exact.items()}
