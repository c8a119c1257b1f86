"""Running the same code under today's tree and under an earlier commit, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[1]


@contextmanager
def unpacked(commit: str) -> Iterator[Path]:
    """A temporary copy of a commit."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def run(code: str, data: str, tree: Path = ROOT, **variables: str) -> dict[str, Any]:
    """The `figures` that some code makes of `data` with a tree's imports, and under `printed` its standard error."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("OMP_", "GOMP_"))}
    script = f"import json, sys\ndata = sys.argv[1]\n{code}\nprint(json.dumps(figures))"
    source = str(Path(data).resolve()) if Path(data).exists() else data
    environment = inherited | {"PYTHONPATH": str(tree), **variables}
    done = subprocess.run(
        [sys.executable, "-c", script, source], cwd=tree, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    *printed, last = done.stdout.splitlines()
    return json.loads(last) | {"printed": printed + done.stderr.splitlines()}


def calling(case: str, *arguments: Any) -> str:
    """The code that calls a function of `planner_cases.py`. That file is today's, whichever the tree."""
    path = str(ROOT / "benchmarks" / "planner_cases.py")
    return f"import runpy\nfigures = runpy.run_path({path!r})[{case!r}](data, *{arguments!r})"


def in_turns(runs: dict[str, Callable[[], dict[str, Any]]], turns: int) -> dict[str, dict[str, float]]:
    """The median of each figure of each run."""
    found = [{name: own() for name, own in runs.items()} for _ in range(turns)]
    return {
        name: {
            key: round(float(np.median([turn[name][key] for turn in found])), 1)
            for key in found[0][name]
            if key != "printed"
        }
        for name in runs
    }
