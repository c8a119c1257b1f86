"""One plan as plain data, in the coordinates of its file."""

from typing import Any

import torch

from ijp_torch.planning.explanation import ExplainedClass, explained_classes
from ijp_torch.planning.plan import Plan, PlanStatus
from ijp_torch.world.scene import Scene


def summarise_plan(scene: Scene, plan: Plan, explain: bool = False) -> dict[str, Any]:
    """The first scene of a batch. Rows start at the present, and classes with the cheapest."""
    frame, classes = scene.frames[0], plan.classes
    states = frame.to_world(torch.cat([scene.state[0, :, None], plan.states[0]], 1).detach().cpu().numpy())
    considered = {frame.agent_ids[agent]: agent for agent in plan.considered[0].nonzero()[:, 0].tolist()}
    return {
        "status": PlanStatus(int(plan.status[0])).name.lower(),
        "ego_id": frame.agent_ids[0],
        "times": [round(frame.time + step * scene.dt, 9) for step in range(scene.horizon + 1)],
        "ego": states[0].tolist(),
        "agents": {name: states[agent, :, :2].tolist() for name, agent in considered.items()},
        "joint_agents": [name for name, agent in considered.items() if plan.joint[0, agent]],
        "classes": [
            {
                "name": own.name,
                "modes": {name: int(classes.modes[0, own.slot, agent]) for name, agent in considered.items()},
                "cost": own.cost,
                "ego": frame.to_world(
                    torch.cat([scene.state[0, :1], classes.states[0, own.slot, 0]]).detach().cpu().numpy()
                ).tolist(),
                **(_reasons(own) if explain else {}),
            }
            for own in explained_classes(scene, plan)
        ],
        "violation": {name: float(value[0]) for name, value in plan.violation.items()},
    }


def _reasons(own: ExplainedClass) -> dict[str, Any]:
    return {"terms": own.terms, "binding": [binding._asdict() for binding in own.binding]}
