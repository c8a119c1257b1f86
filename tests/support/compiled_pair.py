"""Run as a program, it checks the pair under `torch.compile`. Under pytest's shape checks, tracing is far slower."""

import torch

from ijp_torch import (
    AgentFormer,
    JointPlanner,
    PlannerConfig,
    SceneConfig,
    collate,
    generate_scenario,
    make_scene,
    recorded_future,
)
from ijp_torch.runtime.configs import override

SHORT = SceneConfig(horizon=6)
SMALL = override(PlannerConfig(), {"rounds": 1, "learn_forecast": True, "driving": {"tail_steps": 1}})


def batch_of(*kinds):
    worlds = [generate_scenario(kind, seed=1) for kind in kinds]
    scenes = [make_scene(world, time=1.5, config=SHORT) for world in worlds]
    return collate(scenes).to(torch.float64), collate(list(map(recorded_future, worlds, scenes))).to(torch.float64)


def main():
    torch.manual_seed(0)
    predictor = AgentFormer(16, 2, encoder_layers=1, stride=6, follows_lanes=True, predicts_yielding=True).double()
    planner, graphs = JointPlanner(SMALL, predictor.embedding_size).double(), []

    def pair(scene, future, previous):
        prediction, losses = predictor.predict_with_losses(scene, future)
        return planner(scene, prediction, previous), losses

    def results(function, batch):
        torch.manual_seed(1)
        plan, losses = function(*batch, batch[1].states[:, 0].contiguous())
        loss = plan.ego.square().mean() + plan.classes.merit.log1p().mean() + sum(losses.values())
        gradients = torch.autograd.grad(loss, [*predictor.parameters(), *planner.parameters()], materialize_grads=True)
        return dict(plan.classes.items()), plan.roles, plan.joint, plan.violation, plan.status, losses, gradients

    compiled = torch.compile(pair, backend=lambda graph, _: graphs.append(graph) or graph.forward)
    batches = [batch_of("merge", "roundabout"), batch_of("crosswalk", "queue")]
    assert batches[0][0].valid.shape != batches[1][0].valid.shape
    for batch, stance in zip(batches, ("default", "fail_on_recompile"), strict=True):
        with torch.compiler.set_stance(stance):
            torch.testing.assert_close(results(compiled, batch), results(pair, batch))
    print(len(graphs))


if __name__ == "__main__":
    main()
