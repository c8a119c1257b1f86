"""Parsing the command line. Commands are imported once chosen, so that `--help` answers at once."""

import argparse
import io
import math
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from ijp_torch.core.errors import InputError
from ijp_torch.suites.registry import SUITES, is_suite

_SOURCE = "a file, a folder (searched recursively) or `generated`"
_PLANNERS = (
    "ijp (the default), non-ec-mpc, single-start-mpc, best-class-mpc, respond-mpc, tpp, tpp-unconditioned, theseus, "
    "idm, told-ijp, log or module:Class; NAME@FILE.yaml applies that config's `model.planner`"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _number(kind: type, least: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a {'whole ' if kind is int else ''}number of {least:g} or more"
        )

    return parse


def _shard(text: str) -> tuple[int, int]:
    number, _, total = text.partition("/")
    if not (number.isdecimal() and total.isdecimal() and int(number) < int(total)):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N, with whole numbers from I = 0 to N - 1")
    return int(number), int(total)


def _option(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint",
        action="append",
        metavar="C",
        help="a file, `wandb://ARTIFACT`, `bundled`, `bundled-two-stage` or `bundled-frozen` "
        "(default: the kinematic predictor); `ijp evaluate` compares several",
    )
    parser.add_argument("--allow-import", action="store_true", help="import the classes that the checkpoint names")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ijp", description="Train, run and evaluate a differentiable interactive joint planner.")
    parser.add_argument("--version", action="version", version=f"ijp-torch {version('ijp-torch')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    demo = command("demo", "pre-train, train through the planner, evaluate and draw, in a few minutes")
    demo.add_argument("--data", default="generated", metavar="PATH", help=f"{_SOURCE} (the default)")
    demo.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    demo.add_argument("--steps", type=_number(int, 1), default=40, help="steps through the planner (default: 40)")

    command("fit", "train from a config; takes LightningCLI's flags")

    prepare = command("prepare", "cut a data set into windows for `ijp fit`, which otherwise does so itself")
    prepare.add_argument("path", nargs="?", metavar="PATH", help=f"{_SOURCE}; by default the config's")
    prepare.add_argument("--config", metavar="FILE", help="a config of `ijp fit`, whose `data` is used")

    inspect = command("inspect", "list the lanes and tracks of a file")
    inspect.add_argument("file", metavar="FILE")

    plan = command("plan", "plan once")
    plan.add_argument("file", metavar="FILE", help="a file, `generated[:KIND[:SEED]]`, or an evaluation's folder")
    plan.add_argument(
        "--episode", type=_number(int, 0), metavar="N", help="of that folder: reopen its step at --time, of --planner"
    )
    plan.add_argument("--explain", action="store_true", help="give each class's cost by term, and what binds it")
    plan.add_argument("--ego", metavar="ID", help="the track to plan for (default: the file's own ego)")
    plan.add_argument("--time", type=_number(float, 0), metavar="S", help="seconds from the recording's start")
    plan.add_argument("--plot", type=Path, metavar="PNG", help="draw every class")
    _add_model_options(plan)
    plan.add_argument("--planner", action="append", metavar="NAME", help=_PLANNERS)

    evaluate = command("evaluate", "measure a predictor and a planner, or compare several")
    source = evaluate.add_argument(
        "path", metavar="PATH", help=f"{_SOURCE}; FILE.sumocfg; or SUITE[:TASK], of {', '.join(SUITES)}"
    )
    source.required = False  # `--planner` may have taken it: see `_parse`
    evaluate.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="folder for the results, the report and a wandb run (default: keep none)",
    )
    evaluate.add_argument("--no-wandb", action="store_true", help="log no wandb run")
    evaluate.add_argument("--seed", type=_number(int, 0), default=0, metavar="S", help="default: 0")
    evaluate.add_argument(
        "--split", choices=("train", "val", "test"), default="test", help="of generated and simulated scenarios"
    )
    evaluate.add_argument(
        "--shard",
        type=_shard,
        default=(0, 1),
        metavar="I/N",
        help="do share I of N only; a run without it merges what is in DIR",
    )
    closed = evaluate.add_argument_group("closed loop (the default)")
    closed.add_argument("--traffic", choices=("replay", "reactive"), help="default: reactive only if generated")
    closed.add_argument("--ego", metavar="ID", help="drive this track or planning problem only; `own`: each file's own")
    closed.add_argument(
        "--episodes", type=_number(int, 1), metavar="N", help="default: all recorded, 44 generated, or about 10 a task"
    )
    closed.add_argument("--batch-size", type=_number(int, 1), metavar="B", help="episodes that a worker plans at once")
    closed.add_argument(
        "--sensing",
        metavar="LEVEL",
        help="perfect or realistic, perhaps with changes: `realistic,latency=0.2` (default: perfect, or the suite's)",
    )
    closed.add_argument(
        "--option", action="append", dest="options", type=_option, metavar="NAME=VALUE", help="a setting of the suite"
    )
    closed.add_argument(
        "--metric", action="append", dest="metrics", metavar="MODULE.FUNCTION", help="a figure of your own"
    )
    opened = evaluate.add_argument_group("open loop")
    opened.add_argument("--open-loop", action="store_true", help="compare single plans with the recording")
    opened.add_argument(
        "--counterfactual", action="store_true", help="compare responses to other ego actions with generated ones"
    )
    opened.add_argument("--scenarios", type=_number(int, 1), metavar="N", help="generate so many (default: 11)")
    opened.add_argument("--windows", type=_number(int, 1), metavar="N", help="a sample of N windows")
    opened.add_argument(
        "--no-headroom",
        action="store_false",
        dest="headroom",
        help="leave out the hindsight costs, and two of three plans",
    )
    opened.add_argument("--parked-egos", action="store_true", help="also take vehicles that never move as egos")
    opened.add_argument("--device", help="default: cpu")
    _add_model_options(evaluate)
    evaluate.add_argument(
        "--planner",
        action="append",
        nargs="+",
        metavar="NAME",
        help=f"{_PLANNERS}; on a suite also its own drivers, such as sumo and script",
    )

    compare = command("compare", "join stored evaluations into one table")
    compare.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="what `ijp evaluate --out` wrote")
    compare.add_argument("--format", choices=("markdown", "csv", "latex"), default="markdown", help="default: markdown")
    compare.add_argument("--figures", metavar="A,B", help="the columns, or `all` (default: the main ones)")
    compare.add_argument(
        "--pool",
        action="append",
        metavar="NAME=PATTERN",
        help="one row for all whose name, checkpoint or folder matches, such as the seeds of a training",
    )
    compare.add_argument("--out", type=Path, metavar="FILE", help="default: print it")

    for parallel in (prepare, evaluate):
        parallel.add_argument(
            "--workers", type=_number(int, 1), metavar="W", help="processes (default: one per core, within any quota)"
        )
    for reporting in (prepare, inspect, plan, evaluate):
        reporting.add_argument("--json", action="store_true", help="print JSON alone")
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    if words[:1] == ["fit"]:
        return argparse.Namespace(command="fit", words=words[1:])
    arguments = _parser().parse_args(words)
    if arguments.command == "evaluate":
        groups = arguments.planner or []
        if arguments.path is None:
            arguments.path = _take_source(groups)
        arguments.planner = [name for group in groups for name in group]
    return arguments


def _take_source(groups: list[list[str]]) -> str:
    """In `--planner NAME... PATH` the parser takes PATH for one more name."""
    longer = [group for group in groups if len(group) > 1]
    if not longer:
        raise InputError("the following arguments are required: PATH (see `ijp evaluate --help`)")
    likely = [
        group
        for group in longer
        if group[-1].startswith("generated") or is_suite(group[-1]) or Path(group[-1]).exists()
    ]
    return (likely or longer)[-1].pop()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's error is one line on standard error, and exit status 2."""
    words = list(sys.argv[1:] if argv is None else argv)
    sys.path.append(str(Path.cwd()))  # so that a predictor or planner in the working folder can be named
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not be in the terminal's encoding
    try:
        arguments = _parse(words)
        import_module(f"ijp_torch.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"ijp: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
