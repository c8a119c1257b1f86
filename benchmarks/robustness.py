"""How many of the planner's QPs each structured back end solves, from a cold start."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

from collections import Counter
from typing import Any

from benchmarks import workload
from ijp_torch import QPStatus, SolverConfig, collate, solve_qp

_SCENES_PER_BATCH, _LEAST_QPS_PER_SCENE = 16, 6


def measure(data: str, count: int) -> dict[str, Any]:
    """Half of the QPs come from `data` and half from generated scenes, from all rounds."""
    statuses = {backend: Counter[str]() for backend in ("numba", "torch")}
    for share, source in ((0.5, data), (1.0, "generated")):
        scenes = workload.scenes(source, count // 2 // _LEAST_QPS_PER_SCENE)
        batches = -(-len(scenes) // _SCENES_PER_BATCH)
        for first in range(batches):
            if statuses["numba"].total() >= share * count:
                break
            for qp in workload.rounds_of(collate(scenes[first::batches])):
                for backend, counter in statuses.items():
                    counter.update(
                        QPStatus(code).name.lower() for code in solve_qp(qp, SolverConfig(backend)).status.tolist()
                    )
    return {
        name: {"problems": own.total(), "solved_share": own["solved"] / own.total(), **own}
        for name, own in statuses.items()
    }


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--problems", type=int, default=10_000)
    options = parser.parse_args()
    workload.report(measure(options.data, options.problems), options.json)
