"""How far today's plans and gradients are from an earlier commit's, on scenes that the tests cannot hold."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

import tempfile
from typing import Any

import numpy as np
import torch

from benchmarks import releases, workload

_EQUAL = 1e-6


def measure(commit: str, data: str) -> dict[str, Any]:
    """Differences are over the largest value of that scene, or over 1 if that is more."""
    with releases.unpacked(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        sides = []
        for name, tree in (("now", releases.ROOT), ("earlier", earlier)):
            releases.run(releases.calling("outcomes", f"{folder}/{name}"), data, tree, OMP_NUM_THREADS="1")
            sides.append(torch.load(f"{folder}/{name}"))
    figures: dict[str, Any] = {"scenes": len(sides[0])}
    for key in sides[0][0]:
        pairs = zip(*sides, strict=True)
        apart = np.array(
            [float((now[key] - old[key]).abs().max() / old[key].abs().max().clamp(min=1)) for now, old in pairs]
        )
        unequal = {int(scene): float(apart[scene]) for scene in np.flatnonzero(~(apart < _EQUAL))}
        figures[key] = {"equal": len(apart) - len(unequal), "median": float(np.median(apart)), "others": unequal}
    return figures


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--against", metavar="COMMIT", required=True)
    options = parser.parse_args()
    workload.report(measure(options.against, options.data), options.json)
