"""How preparation, the loader and training memory grow with the data set.

    python benchmarks/scale.py [--data PATH] [--sizes 1000 10000] [--json]

A data set is made of links to the scenarios under PATH, plus one unreadable file. Each step runs in a new process.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from ijp_torch import SceneDataModule, save_scenario
from ijp_torch.datasets.sources import is_generated, list_source

WINDOWS_PER_SCENARIO = 2


def originals(source: str, folder: Path) -> list[tuple[Path, ...]]:
    """The files of each scenario that can be trained on."""
    found = []
    for number, (recording, scenario) in enumerate(list_source(source, "train", 11).read()):
        if is_generated(source):
            save_scenario(scenario, folder / f"{number}.ijp")
            found.append((folder / f"{number}.ijp",))
        elif not scenario.future_withheld:
            found.append(recording.files)
    return found


def link_data_set(files: list[tuple[Path, ...]], size: int, folder: Path) -> None:
    for split, count in (("train", size), ("val", 2)):
        for number in range(count):
            (own := folder / split / str(number)).mkdir(parents=True)
            for path in files[number % len(files)]:
                (own / path.name).symlink_to(path.resolve())
    (folder / "train" / "broken.xml").write_text("<commonRoad")


def run(*words: object) -> tuple[float, float, str]:
    """Seconds, peak megabytes and output of a command of ours."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "ijp_torch", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e3, output


def measure(data: Path, workers: int) -> dict[str, float]:
    trainer = {"default_root_dir": str(data / ".run"), "max_steps": 40, "logger": False, "limit_val_batches": 0}
    settings = {"path": str(data), "windows_per_scenario": WINDOWS_PER_SCENARIO}
    (config := data / "config.yaml").write_text(
        json.dumps({"trainer": trainer, "model": {"pretrain_steps": 40}, "data": settings})
    )
    seconds, _, output = run("prepare", "--config", config, "--workers", workers, "--json")
    again, prepared = run("prepare", "--config", config)[0], json.loads(output)["train"]
    peak = run("fit", "--config", config)[1]

    module = SceneDataModule(**settings)
    module.setup("fit")
    began = time.perf_counter()
    loaded = sum(len(batch[0].frames) for batch in islice(module.train_dataloader(), 100))
    return {
        "scenarios": prepared["scenarios"],
        "skipped": len(prepared["skipped"]),
        "prepare_s": seconds,
        "prepare_again_s": again,
        "cache_mb": prepared["bytes"] / 1e6,
        "fit_peak_mb": peak,
        "loader_windows_per_s": loaded / (time.perf_counter() - began),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", default="generated")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10000])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--json", action="store_true")
    arguments, figures = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["IJP_CACHE"] = str(Path(scratch, "cache"))
        files = originals(arguments.data, Path(scratch))
        for size in arguments.sizes:
            link_data_set(files, size, Path(scratch, str(size)))
            figures[size] = measure(Path(scratch, str(size)), arguments.workers)
    print(json.dumps(figures, indent=None if arguments.json else 2))


if __name__ == "__main__":
    main()
