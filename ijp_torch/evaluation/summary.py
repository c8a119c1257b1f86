"""One plan as plain data, in the coordinates of its file."""

from typing import Any

import torch

from ijp_torch.planning.plan import Plan, PlanStatus
from ijp_torch.world.scene import Scene


def summarise_plan(scene: Scene, plan: Plan) -> dict[str, Any]:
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
                "modes": {name: int(classes.modes[0, slot, agent]) for name, agent in considered.items()},
                "cost": float(classes.cost[0, slot]),
                "ego": frame.to_world(
                    torch.cat([scene.state[0, :1], classes.states[0, slot, 0]]).detach().cpu().numpy()
                ).tolist(),
            }
            for slot in plan.ranking(0)
        ],
        "violation": {name: float(value[0]) for name, value in plan.violation.items()},
    }
