"""How many of the planner's QPs each structured back end solves from a cold start, and how well they agree."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

from collections import Counter
from typing import Any

from benchmarks import workload
from ijp_torch import QPStatus, SolverConfig, collate, solve_qp

_SCENES_PER_BATCH, _LEAST_QPS_PER_SCENE = 16, 4
_CONFIGS = {
    "numba": SolverConfig("numba"),
    "torch": SolverConfig("torch"),
    "torch_float32": SolverConfig("torch", precision="float32"),
}


def measure(data: str, count: int, torch_every: int) -> dict[str, Any]:
    """Half of the QPs come from `data` and half from generated scenes, from all rounds."""
    statuses, differences = {name: Counter[str]() for name in _CONFIGS}, dict.fromkeys(_CONFIGS, 0.0)
    for share, source in ((0.5, data), (1.0, "generated")):
        scenes = workload.scenes(source, count // 2 // _LEAST_QPS_PER_SCENE)
        batches = -(-len(scenes) // _SCENES_PER_BATCH)
        for first in range(batches):
            if statuses["numba"].total() >= share * count:
                break
            for qp in workload.rounds_of(collate(scenes[first::batches])):
                configs = _CONFIGS if first % torch_every == 0 else {"numba": _CONFIGS["numba"]}
                solutions = {name: solve_qp(qp, config) for name, config in configs.items()}
                for name, own in solutions.items():
                    statuses[name].update(QPStatus(code).name.lower() for code in own.status.tolist())
                    apart = (own.variables - solutions["numba"].variables)[own.solved, ..., qp.sizes.states :]
                    differences[name] = abs(apart.numpy()).max(initial=differences[name])
    return {
        name: {"problems": own.total(), "solved_share": own["solved"] / own.total(), **own}
        | {"largest_input_difference_from_numba": differences[name]}
        for name, own in statuses.items()
    }


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--torch-every", type=int, default=1, metavar="N", help="give torch every Nth batch alone")
    options = parser.parse_args()
    workload.report(measure(options.data, options.problems, options.torch_every), options.json)
