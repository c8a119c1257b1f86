"""Every output of a plan against finite differences, on the fifteen kinds of scene that the golden plans use."""

import pytest
import torch

from tests.golden.cases import planner_for, stored_inputs, waves

CASES = {
    "default": {"learn_forecast": True},
    "tight trust region": {"yaw_rate_step": 0.05, "acceleration_step": 0.7, "rounds": 5},
    "respond": {},
    "guided": {"formulation": "guided", "safety": {"homotopy": True}},
}
STEP = 1e-7


def outputs_of(plan):
    """One number for each scene and output."""
    classes = plan.classes
    found = {"states": classes.states, "inputs": classes.inputs, "merit": classes.merit}
    found |= {"cost": classes.cost.where(classes.valid, 0.0), "reference": plan.reference, "tracked": plan.tracked}
    return {name: (value * waves(value[0], 1.0)).flatten(1).sum(1) for name, value in found.items()}


@torch.no_grad()
def shifted(outputs, steps):
    before = {leaf: leaf.clone() for leaf in steps}
    for leaf, step in steps.items():
        leaf += step
    found = outputs()
    for leaf, value in before.items():
        leaf.copy_(value)
    return found


@pytest.mark.parametrize("case", CASES)
@pytest.mark.many_plans
def test_every_output_matches_finite_differences_in_every_scene(case):
    scene, prediction, previous = stored_inputs()
    module, generator = planner_for(CASES[case], prediction.embedding.shape[-1]), torch.Generator().manual_seed(0)
    leaves = [own.clone().requires_grad_() for own in (prediction.states, prediction.logits, prediction.embedding)]
    prediction = prediction.replace(states=leaves[0], logits=leaves[1], embedding=leaves[2])
    if case == "respond":
        leaves.append(previous.requires_grad_())

    def outputs():
        return outputs_of((module.respond if case == "respond" else module)(scene, prediction, previous))

    # A scene's output depends on its own rows of the leaves alone. The parameters are shared, so theirs is the sum.
    groups = {"futures": leaves[:1], "others": leaves[1:], "parameters": list(module.parameters())}
    steps = {
        leaf: STEP * torch.randn(leaf.shape, generator=generator).double() for own in groups.values() for leaf in own
    }
    found, changes = outputs(), {}
    for name, value in found.items():
        moved = dict.fromkeys(steps, torch.zeros(()))
        if value.requires_grad:
            gradients = torch.autograd.grad(value.sum(), list(steps), retain_graph=True, materialize_grads=True)
            moved = dict(zip(steps, gradients, strict=True))
        changes[name] = {
            leaf: (moved[leaf] * step).reshape(len(value) if any(leaf is own for own in leaves) else 1, -1).sum(1)
            for leaf, step in steps.items()
        }

    for title, group in groups.items():
        above, below = (shifted(outputs, {leaf: sign * steps[leaf] for leaf in group}) for sign in (1, -1))
        for name, value in found.items():
            expected, size = (above[name] - below[name]) / 2, 1 + value.detach().abs()
            if title == "parameters":
                expected, size = expected.sum(0, keepdim=True), size.sum(0, keepdim=True)
            error = (sum(changes[name][leaf] for leaf in group) - expected).abs()
            assert (error <= 1e-4 * expected.abs() + 1e-11 * size).all(), (title, name, error / STEP, expected / STEP)
