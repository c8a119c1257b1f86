"""Our planner in the simulator of nuPlan's devkit. Only this package needs the devkit."""

from ijp_torch.core.errors import InputError

try:
    from ijp_torch.nuplan.planner import IJPPlanner
except ModuleNotFoundError as error:
    raise InputError(
        f"ijp_torch.nuplan needs nuPlan's devkit, and {error.name} is missing: see docs/nuplan.md"
    ) from error

__all__ = ["IJPPlanner"]
