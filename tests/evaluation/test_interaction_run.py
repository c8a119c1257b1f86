import json
from html.parser import HTMLParser

import numpy as np
import pytest
from pyarrow import parquet

from ijp_torch import InputError, Kind, evaluate
from ijp_torch.evaluation.closed_loop import runner
from ijp_torch.evaluation.score.imposed import imposed_braking, imposed_delay
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.suite.figures import FIGURES
from ijp_torch.evaluation.suite.summary import paired_differences
from ijp_torch.simulators.sumo.process import Sumo
from ijp_torch.suites.interaction import traffic
from tests.support.optional import require
from tests.support.wandb_runs import logged_keys

require("traci")

COAST = "tests.support.plugins:Coast"


@pytest.fixture
def started(monkeypatch):
    """Every SUMO that this process starts."""
    every = []
    monkeypatch.setattr(traffic, "Sumo", lambda options: every.append(Sumo(options)) or every[-1])
    return every


def untimed(metrics):
    return [{key: value for key, value in own.items() if key != "planning_ms"} for own in metrics["episodes"]]


def test_the_figures_reach_the_files_and_wandb(tmp_path):
    planners = ["script", "sumo", COAST]
    metrics = evaluate("interaction:parked_car", planners, episodes=2, workers=1, out=tmp_path, use_wandb=True)
    assert json.loads((tmp_path / "metrics.json").read_text()) == metrics
    script, sumo, coast = metrics["planners"].values()
    assert (script["success"], script["contact"], script["episodes"]) == (1, 0, 2) and sumo["success"] > 0
    assert (coast["success"], coast["at_fault_collision"], coast["time_to_goal"]) == (0, 1, None)
    assert coast["imposed_braking"] == coast["imposed_delay"] == 0 and coast["outcomes"] == {"contact": 2}
    assert metrics["differences"][COAST]["success"] == {"mean": 1, "low": None, "high": None, "episodes": 2}
    assert list(script["by_task"]) == ["parked_car"] and sum(g["episodes"] for g in script["by_drivers"].values()) == 2

    rows = parquet.read_table(
        tmp_path / "rollouts.parquet", filters=[("planner", "=", "script"), ("is_ego", "=", True)]
    )
    ends = rows.group_by("episode").aggregate([("t", "max")])["t_max"].to_numpy()
    assert script["time_to_goal"] == pytest.approx(ends.mean()) == script["time_or_failure"]
    assert coast["time_or_failure"] == 60

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    (plot,) = [attributes["src"] for _, attributes in tags if attributes.keys() & {"src", "href"}]
    assert plot.startswith("data:image/svg+xml") and sum(tag == "option" for tag, _ in tags) == 6
    tables = {"planners", "by_task", "by_drivers", "differences", "success_against_imposed_braking", "worst_episodes"}
    assert tables | {"success/script", "imposed_braking/sumo"} <= logged_keys(tmp_path)


def test_results_do_not_depend_on_workers_or_batches_and_a_run_resumes(tmp_path, started):
    options = {"source": "interaction:roundabout", "planners": ["idm"], "split": "val"}
    alone = evaluate(**options, episodes=3, workers=2, batch_size=1)
    evaluate(**options, episodes=1, workers=1, out=tmp_path)
    started.clear()
    together = evaluate(**options, episodes=3, workers=1, batch_size=2, out=tmp_path)
    assert untimed(together) == untimed(alone) and all(own["steps"] > 5 for own in alone["episodes"])
    played_anew = len(list((tmp_path / "playbacks").iterdir())) - 1
    assert len(started) == 2 * 2 + played_anew  # each new episode, with the ego and without


def test_a_simulator_that_dies_costs_one_counted_episode_and_is_tried_again(tmp_path, started, monkeypatch):
    options = {"source": "interaction:parked_car", "planners": [COAST], "episodes": 3, "workers": 1, "out": tmp_path}
    step = traffic.Traffic.step

    def dying(self, ego):
        if self.time == 1.0 and self.sumo in started[2:3]:
            self.sumo.process.kill()
            self.sumo.process.wait()
        step(self, ego)

    monkeypatch.setattr(traffic.Traffic, "step", dying)
    metrics = evaluate(**options)
    assert [own["outcome"] for own in metrics["episodes"]] == ["contact", "simulator_failure", "contact"]
    assert metrics["planners"][COAST]["simulator_failures"] == 1 and metrics["planners"][COAST]["episodes"] == 3
    assert all(sumo.process.returncode is not None for sumo in started)
    before = len(started)
    assert evaluate(**options)["planners"][COAST]["outcomes"] == {"contact": 3} and len(started) == before + 3


def test_an_interrupted_run_leaves_no_simulator(started, monkeypatch):
    def interrupted(drives):
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "plan_together", interrupted)
    with pytest.raises(KeyboardInterrupt):
        evaluate("interaction", ["idm"], episodes=2, workers=1)
    assert len(started) == 2 and all(sumo.process.returncode is not None for sumo in started)


def test_the_recorded_driver_is_refused():
    with pytest.raises(InputError, match="the suite has none"):
        evaluate("interaction", ["log"])


def test_only_what_the_ego_causes_counts_as_imposed():
    times = np.arange(61) / 10

    def rollout(*speeds):
        states = np.zeros((len(times), 3, 4))
        states[:, 1:, 2] = np.column_stack(speeds)
        return Rollout(times, states, np.ones((len(times), 3), bool), np.ones((3, 2)), np.full(3, Kind.VEHICLE), 0)

    stops_anyway, dips = np.interp(times, [1, 3], [10, 0]), np.interp(times, [1, 3, 5], [10, 4, 10])
    free, driven = rollout(stops_anyway, np.full_like(times, 10)), rollout(stops_anyway, dips)
    assert imposed_braking(driven, free) == pytest.approx(3) and imposed_delay(driven, free) == pytest.approx(1.2)
    assert imposed_braking(free, free) == imposed_delay(free, free) == 0


def test_times_are_compared_only_where_both_planners_arrive():
    def record(outcome, time):
        return dict.fromkeys(FIGURES, 0.0) | {"outcome": outcome, "success": outcome == "goal", "time_to_goal": time}

    first = [record("goal", 10.0), record("goal", 20.0), record("goal", 9.0)]
    second = [record("goal", 12.0), record("time_out", None), record("simulator_failure", None)]
    differences = paired_differences(first, second, FIGURES)
    assert differences["success"] == {"mean": 0.5, "low": None, "high": None, "episodes": 2}
    assert differences["time_to_goal"] == {"mean": -2.0, "low": None, "high": None, "episodes": 1}
