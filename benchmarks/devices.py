"""The back ends against each other on this machine's GPU, or on its CPU if it has none, and what `auto` picks."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.table import Table

from benchmarks import workload
from ijp_torch import SolverConfig, StageQP, collate, solve_qp
from ijp_torch.qp.fastest import fastest_backend

_CONFIGS = {
    "numba": SolverConfig("numba"),
    "torch": SolverConfig("torch"),
    "torch, float32": SolverConfig("torch", precision="float32"),
}


def _case(qp: StageQP, config: SolverConfig, repeats: int) -> dict[str, Any]:
    """Median times after a first run, and the largest difference of an input from numba's."""
    try:
        solution = solve_qp(qp, config)
        runs = [workload.time_layer(qp, config) for _ in range(repeats + 1)][1:]
    except torch.OutOfMemoryError:
        return {"forward_ms": "out of memory"}
    difference = (solution.variables - solve_qp(qp, _CONFIGS["numba"]).variables)[solution.solved]
    return {
        "forward_ms": round(1e3 * float(np.median([run.forward for run in runs])), 2),
        "with_backward_ms": round(1e3 * float(np.median([run.both for run in runs])), 2),
        "unsolved": int((~solution.solved).sum()),
        "input_error": float(f"{np.abs(difference[..., qp.sizes.states :].cpu().numpy()).max(initial=0):.1e}"),
    }


def measure(data: str, device: torch.device, counts: list[int], repeats: int) -> list[dict[str, Any]]:
    """A row for each number of scenes and back end, on the first QPs that the planner poses for them."""
    scenes, rows = workload.scenes(data, max(counts)), []
    for count in counts:
        qp = workload.rounds_of(collate([scenes[index % len(scenes)] for index in range(count)]))[0].to(device)
        picked = "numba" if device.type == "cpu" else fastest_backend(qp, SolverConfig())
        for name, config in _CONFIGS.items():
            row = {"scenes": count, "problems": qp.sizes.batch, "backend": name, "auto": name == picked}
            rows.append(row | _case(qp, config, repeats))
    return rows


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--device", type=torch.device, default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--scenes", type=int, nargs="+", help="default: 1 16 64 on a GPU, 1 16 on a CPU")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    device = options.device
    rows = measure(options.data, device, options.scenes or [1, 16, 64][: 2 + (device.type != "cpu")], options.repeats)
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else str(device)
    if options.json:
        workload.report({"device": name, "threads": torch.get_num_threads(), "rows": rows}, as_json=True)
    else:
        table = Table(*rows[0], title=f"Data on {name}, with {torch.get_num_threads()} CPU threads")
        for row in rows:
            table.add_row(*map(str, row.values()))
        Console(width=120).print(table)
