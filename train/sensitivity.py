"""What a wrong setting costs:   python train/sensitivity.py [OUT] [EPISODES]

Each of the ten settings of docs/settings.md drives `val` episodes of `negotiation` at 0.7 and at 1.4 times its value.
An interrupted run resumes.
"""

import sys
from operator import attrgetter
from pathlib import Path
from typing import Any

import yaml

from ijp_torch import PlannerConfig
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.evaluate import closed_loop_of_source

KEYS = (
    "weights.eta_o",
    "reference.time_gap",
    "reference.acceleration",
    "interaction.reaction_time",
    "interaction.braking",
    "interaction.sight_margin",
    "safety.clearance_across",
    "contingency.shared_time",
    "driving.lane_end_cost",
    "classes",
)
FACTORS = (0.7, 1.4)


def scaled_planner(folder: Path, key: str, factor: float) -> str:
    """Write a config with one setting scaled, and return the name of the planner that has it."""
    default = attrgetter(key)(PlannerConfig())
    content: Any = round(factor * default, None if isinstance(default, int) else 6)
    for section in reversed(f"model.planner.{key}".split(".")):
        content = {section: content}
    path = folder / f"{key}-{factor}.yaml"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(content), encoding="utf-8")
    return f"ijp@{path}"


if __name__ == "__main__":
    out = Path(sys.argv[1] if sys.argv[1:] else "runs") / "negotiation-sensitivity"
    names = {(key, factor): scaled_planner(out / "configs", key, factor) for key in KEYS for factor in FACTORS}
    episodes = int(sys.argv[2]) if sys.argv[2:] else 96
    # Without a report, for which the worst episodes of all these planners would be planned again.
    options = {"episodes": episodes, "split": "val", "seed": 0, "workers": None, "use_wandb": False}
    found = closed_loop_of_source("negotiation", make_entries(["ijp", *names.values()]), out, **options)["planners"]
    for (key, factor), name in [(("the defaults", 1.0), "ijp"), *names.items()]:
        success, at_fault = found[name]["success"], found[name]["at_fault_collision"]
        print(f"{key:28} x {factor}: success {success:.3f}, at-fault collisions {at_fault:.3f}")
