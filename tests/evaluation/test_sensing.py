import json
from itertools import groupby

import numpy as np
import pytest

from ijp_torch import InputError, Kind, Task, evaluate
from ijp_torch.cli.main import main
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.closed_loop.sensor import Sensor, true_id
from ijp_torch.evaluation.replay.reopening import reopen
from ijp_torch.suites.episode import Body
from tests.support.scenes import road
from tests.test_package import ROOT


class Convoy:
    """Everyone drives at 10 m/s along a line of their own."""

    def __init__(self, cars, frames):
        self.bodies = {name: Body(Kind.VEHICLE, 4.0, 2.0) for name in ("ego", *map(str, range(cars)))}
        self.frames = [None] * frames

    def observation(self, frame=-1):
        frame %= len(self.frames)
        agents = {name: (1.0 * frame, 5.0 * row, 10.0, 0.0) for row, name in enumerate(self.bodies)}
        return {
            "time": frame / 10,
            "agents": agents,
            "sizes": dict.fromkeys(agents, (4.0, 2.0)),
            "lights": {"a": "red"},
        }


def test_the_realistic_level_has_the_statistics_that_the_manual_states():
    convoy, sensor = Convoy(60, 1501), Sensor(read_sensing("realistic"), 0, "ego")
    errors, ids = np.full((60, 1500, 4), np.nan), set()
    for frame in range(1, 1501):
        seen, true = sensor.observation(convoy, frame), convoy.observation(frame)
        assert seen["sizes"].keys() == seen["agents"].keys() and seen["lights"] == true["lights"]
        assert seen["agents"].pop("ego") == true["agents"]["ego"] and seen["time"] == true["time"]
        ids |= seen["agents"].keys()
        for alias, state in seen["agents"].items():
            name = true_id(alias, convoy.bodies)
            errors[int(name), frame - 1] = np.subtract(state, true["agents"][name])
    assert np.nanmean(errors, (0, 1)) == pytest.approx([-1.0, 0, 0, 0], abs=0.01), "0.1 s late at 10 m/s"
    assert np.nanstd(errors, (0, 1)) == pytest.approx([0.08, 0.08, 0.15, 0.01], rel=0.04)
    assert np.nanmean(errors[:, 5:, 2] * errors[:, :-5, 2]) / 0.15**2 == pytest.approx(np.exp(-1), abs=0.04)
    losses = [len(list(run)) / 10 for row in np.isnan(errors[..., 0]) for lost, run in groupby(row) if lost]
    assert (len(losses) / 9000, np.mean(losses)) == pytest.approx((0.03, 0.4), rel=0.2)
    assert (len(ids) - 60) / 9000 == pytest.approx(0.01, rel=0.3)


def test_a_tracks_faults_depend_on_the_seed_and_not_on_who_else_is_seen_or_how_often():
    sensing = read_sensing("position=1")
    often, seldom, other = Sensor(sensing, 1, "ego"), Sensor(sensing, 1, "ego"), Sensor(sensing, 2, "ego")
    last = [often.observation(Convoy(5, 30), frame) for frame in range(30)][-1]["agents"]["1"]
    assert seldom.observation(Convoy(2, 30))["agents"]["1"] == last != other.observation(Convoy(2, 30))["agents"]["1"]


def following(random):
    gap = random.uniform(11, 13)
    return Task(road(1), ["0"], (0, 0, 6, 0), (90, 0), lambda time, ego: {"car": (gap + 5 * time, 0, 5, 0)}, 1.5)


def figures(metrics):
    return [own["ego_x"] for own in metrics["episodes"]], [own["car_x"] for own in metrics["episodes"]]


def test_faults_change_the_drive_but_not_the_truth_and_are_the_same_in_a_batch_and_a_replay(tmp_path):
    metrics = {"ego_x": lambda own: own.ego[-1, 0], "car_x": lambda own: own.states[-1, 1, 0]}
    options = {"planners": ["idm"], "episodes": 2, "workers": 1, "metrics": metrics}
    level = "realistic,id_change_rate=2"
    perfect = evaluate(following, **options)
    batched = evaluate(following, **options, sensing=level, out=tmp_path)
    assert figures(evaluate(following, **options, sensing=level, batch_size=1)) == figures(batched)
    assert figures(batched)[0] != figures(perfect)[0] and figures(batched)[1] == figures(perfect)[1]
    assert batched["sensing"]["id_change_rate"] == 2 and perfect["sensing_level"] == "perfect"
    assert read_sensing(batched["sensing_level"]) == read_sensing(level)
    assert reopen(tmp_path, 1, 1.4, allow_import=True).replanned.exact
    assert all(json.loads(path.read_text())["steps"] for path in (tmp_path / "playbacks").iterdir())


def test_recordings_take_the_flag_and_other_sensing_is_neither_resumed_nor_joined(tmp_path, capsys):
    words = [
        "evaluate",
        str(ROOT / "tests/formats/v1/drive.ijp"),
        "--ego=own",
        "--planner=log",
        "--no-wandb",
        "--workers=1",
    ]
    assert main([*words, f"--out={tmp_path / 'a'}"]) == main([*words, f"--out={tmp_path / 'b'}"]) == 0
    assert main([*words, f"--out={tmp_path / 'b'}", "--sensing=realistic"]) == 0
    assert len(list((tmp_path / "b" / "episodes").iterdir())) == 2
    assert main(["compare", str(tmp_path / "a"), str(tmp_path / "b")]) == 2
    assert "sensing realistic" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("foggy", "no level 'foggy'"),
        ("realistic,lag=1", "no setting 'lag'"),
        ("speed=fast", "must be a number"),
        ({"position": -1}, "from 0 to"),
        ("position=nan", "from 0 to"),
        ("latency=0.15", "multiple of 0.1"),
    ],
)
def test_bad_sensing_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        evaluate("generated", sensing=given)
