import json
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

from ijp_torch import InputError, Task, evaluate
from ijp_torch.cli.main import main
from ijp_torch.evaluation.replay.reopening import reopen
from ijp_torch.planning.config import Limits
from ijp_torch.suites import registry
from ijp_torch.suites.interface import Place, Suite
from ijp_torch.suites.own.episode import TaskEpisode
from tests.support.scenes import road
from tests.test_package import blocks

COAST = "tests.support.plugins:Coast"


def blocked(random, **changes):
    standing = {"car": (random.uniform(14, 16), 0, 0, 0)}
    given = {"start": (0, 0, 5, 0), "goal": (40, 0), "others": lambda time, ego: standing, "time_limit": 3}
    return Task(road(1), ["0"], **given | changes)


def last_x(rollout):
    return rollout.ego[-1, 0]


@dataclass(frozen=True)
class Sprint(Suite):
    name, version, tasks, own_drivers = "sprint", 3, ("near", "far"), ("steady",)
    groups: ClassVar = {"parity": ("even", "odd")}
    speed: float = 5.0

    def start(self, identity, driver=None):
        goal = (12.4 if identity.task == "near" else 22.4, 0)
        return TaskEpisode(Task(road(1), ["0"], (0, 0, self.speed, 0), goal, time_limit=3))

    def drive(self, episode, driver):
        while episode.outcome is None:
            episode.follow(np.array([[episode.vehicle.x + self.speed, 0, self.speed, 0]]), 1.0, Limits())

    def place(self, identity):
        return Place(road(1), ["0"])

    def labels(self, identity):
        return {"parity": self.groups["parity"][identity.seed % 2]}

    def check_installation(self):
        pass


@pytest.fixture
def sprint(monkeypatch):
    monkeypatch.setitem(registry.SUITES, "sprint", f"{__name__}:Sprint")
    registry.own_drivers.cache_clear()
    yield
    registry.own_drivers.cache_clear()


def test_a_registered_suite_has_options_labels_drivers_and_a_table(sprint, tmp_path, capsys):
    def run(name, *words):
        common = ["--planner", "steady", "--episodes=4", "--workers=1", "--no-wandb", "--json"]
        assert main(["evaluate", "sprint", *common, f"--out={tmp_path / name}", *words]) == 0
        return json.loads(capsys.readouterr().out)["planners"]["steady"]

    slow, fast = run("slow"), run("fast", "--option", "speed=10")
    assert slow["by_task"]["near"]["time_to_goal"] == 2 and slow["time_or_failure"] == (2 + 60) / 2
    assert fast["time_or_failure"] == (1 + 2) / 2 and fast["by_parity"]["odd"]["episodes"] == 2
    assert run("slow", "--option=speed=10") == fast, "stored episodes of other options are not reused"
    run("slow")
    assert main(["compare", str(tmp_path / "slow"), str(tmp_path / "fast")]) == 2
    assert "speed 10.0" in capsys.readouterr().err
    with pytest.raises(InputError, match="no option 'pace'; it has speed"):
        evaluate("sprint", options={"pace": 1})
    with pytest.raises(InputError, match="driver of another suite"):
        evaluate("sprint", ["sumo"])


@pytest.mark.parametrize("word", ["def sudden_stop", "def least_distance"])
def test_the_manuals_task_and_metric_run(word):
    (example,) = (block for block in blocks("docs/evaluation.md", "python") if word in block)
    exec(example, names := {"__name__": "__main__"})
    first = next(iter(names["result"]["planners"].values()))
    assert len(example.splitlines()) <= 20
    assert first["success"] == 1 if "stop" in word else 2 < first["least_distance"] < 50


def test_an_imported_task_resumes_takes_a_metric_later_and_is_reopened(tmp_path, capsys):
    options = {"planners": ["idm", COAST], "episodes": 2, "workers": 1, "out": tmp_path}
    first = evaluate(blocked, **options)
    assert first["planners"]["idm"]["outcomes"] == {"time_out": 2}
    assert first["planners"][COAST]["at_fault_collision"] == 1
    again = evaluate(f"task:{__name__}.blocked", **options, metrics=[f"{__name__}.last_x"])
    assert [own["planning_ms"] for own in again["episodes"]] == [own["planning_ms"] for own in first["episodes"]]
    assert 9 < again["planners"][COAST]["last_x"] < 12.5 and again["differences"][COAST]["last_x"]["mean"] < 0
    assert main(["compare", str(tmp_path), "--figures=last_x"]) == 0 and "last x" in capsys.readouterr().out
    with pytest.raises(InputError, match="allow-import"):
        reopen(tmp_path, 0, 1.0)
    assert reopen(tmp_path, 0, 1.0, allow_import=True).replanned.exact


@pytest.mark.parametrize(
    ("source", "metrics", "cause"),
    [
        (lambda random: blocked(random, start=(0, 0)), None, "start is .* four finite numbers"),
        (lambda random: blocked(random, start=(0, 9, 5, 0)), None, "starts partly off the lanes"),
        (lambda random: blocked(random, others=lambda *_: {"a": (1, 2)}), None, "at -1 s: agent 'a'"),
        (lambda random: None, None, "must return a Task"),
        ("task:nowhere.nothing", None, "cannot be imported"),
        ("task", None, "name the function"),
        (blocked, {"success": last_x}, "already use the name 'success'"),
        (blocked, {"path": lambda rollout: rollout.ego}, "one finite number"),
    ],
)
def test_a_bad_task_or_metric_is_named(source, metrics, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(source, [COAST], episodes=1, metrics=metrics)
