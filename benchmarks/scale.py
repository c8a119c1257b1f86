"""How preparation, the loader and training memory grow with the data set.

    python benchmarks/scale.py [--data PATH] [--sizes 1000 10000] [--waymo | --interaction] [--json]

A data set is made of links to the scenarios under PATH, plus one unreadable file. Each step runs in a new process.
With --waymo it is one shard that is cut off at its end, and only its preparation is measured, in one process. The
shard repeats the records of the shard PATH, or else a record that the tests write. With --interaction it is one
file of the prediction challenge, of cases that the tests write.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

from ijp_torch import SceneDataModule, save_scenario
from ijp_torch.datasets.sources import is_generated, list_source
from ijp_torch.datasets.waymo.tfrecord import read_record, record_offsets
from tests.support.interaction_files import write_cases
from tests.support.waymo_files import framed, record

WINDOWS_PER_SCENARIO = 2


class Run(NamedTuple):
    """A command of ours that has ended."""

    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str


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


def write_shards(source: str, size: int, folder: Path) -> None:
    if is_generated(source):
        records = [framed(record())]
    else:
        with Path(source).open("rb") as stream:
            records = [framed(read_record(stream, offset)) for offset in islice(record_offsets(Path(source)), 8)]
    for split, count, end in (("train", size, records[0][:100]), ("val", 1, b"")):
        (folder / split).mkdir(parents=True)
        with (folder / split / f"{split}.tfrecord-00000-of-00001").open("wb") as stream:
            stream.writelines([*islice(cycle(records), count), end])


def run(*words: object) -> Run:
    began = time.perf_counter()
    command = [sys.executable, "-m", "ijp_torch", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return Run(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, output)


def measure(data: Path, workers: int) -> dict[str, float]:
    trainer = {"default_root_dir": str(data / ".run"), "max_steps": 40, "logger": False, "limit_val_batches": 0}
    settings = {"path": str(data), "windows_per_scenario": WINDOWS_PER_SCENARIO}
    (config := data / "config.yaml").write_text(
        json.dumps({"trainer": trainer, "model": {"pretrain_steps": 40}, "data": settings})
    )
    seconds, _, _, output = run("prepare", "--config", config, "--workers", workers, "--json")
    again, prepared = run("prepare", "--config", config).seconds, json.loads(output)["train"]
    peak = run("fit", "--config", config).peak_mb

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


def measure_preparation(data: Path) -> dict[str, float]:
    """The second run has nothing to cut, so it gives the cost of starting and of listing."""
    (config := data / "config.yaml").write_text(
        json.dumps({"data": {"path": str(data), "windows_per_scenario": WINDOWS_PER_SCENARIO}})
    )
    first, again = (run("prepare", "--config", config, "--workers", 1, "--json") for _ in range(2))
    prepared = json.loads(first.output)["train"]
    return {
        "scenarios": prepared["scenarios"],
        "skipped": len(prepared["skipped"]),
        "prepare_cpu_s": first.cpu_seconds,
        "prepare_again_cpu_s": again.cpu_seconds,
        "prepare_peak_mb": first.peak_mb,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", default="generated")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10000])
    parser.add_argument("--workers", type=int, default=2)
    one_file = parser.add_mutually_exclusive_group()
    one_file.add_argument("--waymo", action="store_true")
    one_file.add_argument("--interaction", action="store_true")
    parser.add_argument("--json", action="store_true")
    arguments, figures = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["IJP_CACHE"] = str(Path(scratch, "cache"))
        files = [] if arguments.waymo or arguments.interaction else originals(arguments.data, Path(scratch))
        for size in arguments.sizes:
            folder = Path(scratch, str(size))
            if arguments.waymo:
                write_shards(arguments.data, size, folder)
                figures[size] = measure_preparation(folder)
            elif arguments.interaction:
                # A child's peak memory starts at its parent's, so this process must not hold the file.
                with ProcessPoolExecutor(1) as writer:
                    writer.submit(write_cases, folder, "train", size).result()
                write_cases(folder, "val", 1)
                figures[size] = measure_preparation(folder)
            else:
                link_data_set(files, size, folder)
                figures[size] = measure(folder, arguments.workers)
    print(json.dumps(figures, indent=None if arguments.json else 2))


if __name__ == "__main__":
    main()
