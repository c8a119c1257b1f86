"""The reports in a browser, and reopening the steps that they show."""

import json
import shlex
import shutil
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pyarrow import parquet

from ijp_torch import InputError, evaluate, save_scenario
from ijp_torch.cli.main import main
from ijp_torch.evaluation.replay.reopening import reopen
from tests.support.browser import chromium
from tests.support.optional import require
from tests.support.scenes import WIDTH, mover, road, scenario, shape

V1 = Path(__file__).parents[1] / "formats" / "v1"
CULPRIT = "<i>7</i>"


def swerving():
    """A slow car keeps its lane until the ego is nearly level, and then swerves into it. A far one speeds off."""
    car, far = mover(23, WIDTH, 3, duration=6), mover(-30, 2 * WIDTH, 5, duration=6)
    states, fast = car.states.copy(), far.states.copy()
    states[:, 1] = np.interp(car.times, [3.3, 3.9], [WIDTH, 0])
    fast[:, 0] += 1.5 * (far.times - 2).clip(0) ** 2
    fast[:, 2] += 3 * (far.times - 2).clip(0)
    others = {CULPRIT: replace(car, states=states), "far": replace(far, states=fast)}
    return scenario(road(3), mover(0, 0, 10, duration=6), **others)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "swerve.ijp"
    save_scenario(swerving(), path)
    return path


@pytest.fixture(scope="module")
def crash(drive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("crash")
    return folder, evaluate(drive, ego="ego", workers=1, out=folder)


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def run_json(capfd, *words):
    capfd.readouterr()
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def first_contact(folder):
    """By shapely, from the stored rollout."""
    boxes = {}
    for row in parquet.read_table(folder / "rollouts.parquet").to_pylist():
        state, size = [row[key] for key in ("x", "y", "speed", "heading")], (row["length"], row["width"])
        boxes.setdefault(row["t"], {})[row["track"]] = shape(state, size)
    return min(time for time, own in boxes.items() if own["ego"].intersects(own[CULPRIT]))


def test_a_reader_can_tell_why_an_episode_failed(crash, browser, capfd):
    folder, _ = crash
    browser.get((folder / "report.html").as_uri())

    def texts(selector):
        return [element.text for element in browser.find_elements("css selector", selector)]

    when, who, what = texts("#failures td")[2:5]
    assert (when, who) == (f"{first_contact(folder):.1f} s", CULPRIT) and CULPRIT in what and not texts("i")
    browser.find_element("css selector", "#failures button").click()
    (diagnosis,) = texts("#diagnosis")
    missed = float(diagnosis.split(f"put {CULPRIT} ")[1].split(" m from")[0])
    assert "the planner chose “own lane" in diagnosis and missed > WIDTH / 2

    pixels = np.array(Image.open(BytesIO(browser.find_element("id", "view").screenshot_as_png)).convert("RGB"), int)
    for colour in ((0xD1, 0x39, 0x2B), (0x8E, 0x44, 0xAD), (0xF0, 0x8C, 0x00)):  # plan, rejected classes, culprit
        assert (np.abs(pixels - colour).max(-1) < 40).sum() > 30

    shown, (command,) = texts("#classes tr td:nth-child(2)"), texts("#command")
    reopened = run_json(capfd, *shlex.split(command)[1:])
    assert reopened["stored"]["exact"] and shown == [own["name"] for own in reopened["classes"]] and len(shown) > 1
    browser.find_element("css selector", "#events button").click()
    assert texts("#clock")[0].startswith(when) and texts("#status") == [""]
    assert browser.get_log("browser") == []


def test_a_reopened_step_starts_where_the_ego_was_and_says_if_other_weights_planned_it(crash, capfd, tmp_path):
    folder, _ = crash
    rows = parquet.read_table(folder / "rollouts.parquet", filters=[("is_ego", "=", True), ("t", "=", 2.0)])
    words = ("plan", folder, "--episode", 0, "--time", 2.04, "--explain")
    own, other = run_json(capfd, *words, "--plot", tmp_path / "a.png"), run_json(capfd, *words, "--checkpoint=bundled")
    for plan in (own, other):
        assert plan["ego"][0][:2] == pytest.approx([rows["x"][0].as_py(), rows["y"][0].as_py()], abs=1e-3)
    assert own["stored"]["exact"] and not other["stored"]["exact"] and own["times"][0] == 2.0
    assert all(sum(one["terms"].values()) == pytest.approx(one["cost"], rel=1e-5) for one in own["classes"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((3, None), "episodes 0 to 0"), ((0, 99.0), "driven from 1 s to 6 s"), ((0, None, "idm"), "has only ijp")],
)
def test_a_step_that_is_not_there_is_named(crash, arguments, cause):
    with pytest.raises(InputError, match=cause):
        reopen(crash[0], *arguments)


def test_a_step_of_version_1_is_reopened(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    rows = [row for row in parquet.read_table("rollouts.parquet").to_pylist() if row["is_ego"]]
    plan = run_json(capfd, "plan", ".", "--episode", 0, "--time", rows[5]["t"])
    assert plan["ego"][0][0] == pytest.approx(rows[5]["x"], abs=1e-3)


def test_a_step_of_the_suite_is_the_planners_own(tmp_path):
    require("traci")
    evaluate("interaction:exit:0", ["idm"], workers=1, out=tmp_path)
    (trace,) = (json.loads(path.read_text())["steps"] for path in (tmp_path / "playbacks").iterdir())
    assert len(trace) > 10 and all(step["exact"] for step in trace)
    _, step, exact = reopen(tmp_path, 0, 3.1).replanned
    rows = parquet.read_table(tmp_path / "rollouts.parquet", filters=[("is_ego", "=", True), ("t", "=", 3.0)])
    assert exact and step.scene.frames[0].x == pytest.approx(rows["x"][0].as_py(), abs=1e-6)


def test_the_open_loop_blames_the_error_that_matters_and_not_the_largest(drive, browser, capfd, tmp_path):
    metrics = evaluate(drive, open_loop=True, workers=1, out=tmp_path)
    costs = metrics["hindsight"]
    assert costs["regret"] == pytest.approx(costs["prediction"] - costs["true_futures"])
    assert metrics["costliest_windows"][0]["ego"] == "ego"
    browser.get((tmp_path / "report.html").as_uri())
    worst = browser.find_element("css selector", ".window")
    assert [cell.text for cell in worst.find_elements("css selector", "td:first-child")] == [CULPRIT]
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 1 and min(widths) > 0 and browser.get_log("browser") == []
    plan = run_json(capfd, *shlex.split(worst.find_element("css selector", "code").text)[1:])
    assert f"It chose “{plan['classes'][0]['name']}”" in worst.text
