import json
import re
from html.parser import HTMLParser

import pytest
from pyarrow import parquet

from ijp_torch.cli.main import _parse
from ijp_torch.evaluation import open_loop
from tests.support.files import write_argoverse
from tests.support.optional import require
from tests.support.wandb_runs import logged_keys

PLANNERS = ("--planner", "idm", "--planner", "log", "--planner", "tests.support.plugins:Coast")


def test_open_loop_figures_are_those_of_the_recording(ijp, file, tmp_path):
    metrics = ijp(
        "evaluate",
        file,
        "--open-loop",
        "--planner=tests.support.plugins:Coast",
        "--out",
        tmp_path,
        "--no-wandb",
        "--json",
    )
    assert metrics == json.loads((tmp_path / "metrics.json").read_text()) and metrics["windows"] == 3
    assert metrics["prediction"]["fde_constant_velocity"] < 0.002 and "fde_best_of_4_per_scene" in metrics["prediction"]
    assert metrics["plan"]["ade"] < 0.002 and metrics["plan"]["collision_rate"] == 0


def test_closed_loop_writes_metrics_rollouts_report_and_a_wandb_run(ijp, file, tmp_path):
    hostile = file.rename(tmp_path / "<img src=x onerror=alert(1)>.xml")
    hostile.write_text(hostile.read_text().replace('id="5"', 'id="&lt;/script>&lt;b>"'))
    metrics = ijp("evaluate", hostile, *PLANNERS, "--workers", "1", "--out", tmp_path, "--json")
    assert metrics["planners"]["log"]["score"] == 1.0 and metrics["planners"]["idm"]["episodes"] == 1
    assert list(metrics["differences"]) == ["log", "tests.support.plugins:Coast"]

    table = parquet.read_table(tmp_path / "rollouts.parquet")
    assert " ".join(table.column_names) == "planner episode scenario track is_ego t x y heading speed length width"
    logged = [row for row in table.to_pylist() if row["planner"] == "log" and row["is_ego"]]
    assert [(row["t"], row["x"], row["speed"]) for row in logged] == [(step / 10, step, 10) for step in range(10, 66)]

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "report.html").read_text())
    assert not any(tag in ("img", "b") or attributes.keys() & {"src", "href"} for tag, attributes in tags)
    assert sum(tag == "option" for tag, _ in tags) == 3
    assert {"planners", "episodes", "worst_episodes", "comfort/idm", "difference/score/log/mean"} <= logged_keys(
        tmp_path
    )


def test_results_do_not_depend_on_the_workers_and_a_run_resumes(ijp, file, tmp_path):
    def evaluate(folder, workers):
        words = ("--planner", "ijp", "--planner", "idm", "--traffic", "reactive", "--no-wandb", "--workers", workers)
        ijp("evaluate", file, *words, "--out", tmp_path / folder)
        return parquet.read_table(tmp_path / folder / "rollouts.parquet")

    expected = evaluate("one", 1)
    assert evaluate("two", 2).equals(expected)
    kept, cut = sorted((tmp_path / "two" / "episodes").iterdir())
    written = kept.stat().st_mtime_ns
    cut.write_bytes(cut.read_bytes()[:100])
    assert evaluate("two", 1).equals(expected) and kept.stat().st_mtime_ns == written


def test_a_changed_file_or_config_is_not_taken_for_a_finished_episode(ijp, file, tmp_path):
    def progress(acceleration):
        (tmp_path / "own.yaml").write_text(
            f"model: {{planner: {{reference: {{default_speed: 1, acceleration: {acceleration}}}}}}}"
        )
        words = ("--planner", f"idm@{tmp_path / 'own.yaml'}", "--no-wandb", "--out", tmp_path / "out", "--json")
        return ijp("evaluate", file, *words)["episodes"][0]["progress"]

    first = progress("1e-2")
    file.write_text(file.read_text().replace("12.5", "5"))
    assert progress("1e-2") < first
    progress("2")
    assert len(list((tmp_path / "out" / "episodes").iterdir())) == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--ego", "404"], "no vehicle '404'"),
        (["--open-loop", "--episodes", "3"], "--episodes is an option of the closed loop"),
        (["--open-loop", "--device", "abacus"], "--device abacus"),
        (["--episodes", "0"], "--episodes: '0' is not a whole number of 1 or more"),
    ],
)
def test_bad_options_are_refused(refusal, file, tmp_path, words, cause):
    assert cause in refusal("evaluate", file, *words, "--out", tmp_path)


def test_a_recording_without_a_future_plans_but_says_why_it_cannot_be_evaluated(ijp, refusal, file, tmp_path):
    text = file.read_text()
    file.write_text(re.sub("<trajectory>.*?</trajectory>|<planningProblem.*</planningProblem>", "", text, flags=re.S))
    assert ijp("plan", file, "--ego", "5", "--json")["status"] == "ok"
    assert "of future" in refusal("evaluate", file, "--open-loop", "--out", tmp_path)
    assert "recorded for under 6 s" in refusal("evaluate", file, "--out", tmp_path)


@pytest.mark.parametrize("loop", [["--planner", "idm", "--no-wandb"], ["--open-loop", "--planner=idm", "--no-wandb"]])
def test_shards_merge_into_the_result_of_one_run(ijp, tmp_path, monkeypatch, loop):
    monkeypatch.setattr(open_loop, "_PART_SIZE", 4)

    def evaluate(folder, *more):
        return ijp("evaluate", tmp_path / "data", *loop, "--workers", "1", "--out", tmp_path / folder, "--json", *more)

    def figures(metrics):
        return metrics.get("by_scenario") or [record["score"] for record in metrics["episodes"]]

    write_argoverse(tmp_path / "data" / "first", steps=70), write_argoverse(tmp_path / "data" / "second", steps=80)
    for number in range(2):
        evaluate("shared", "--shard", f"{number}/2")
    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "shared").rglob("*.*")}
    assert len(stored) > 1 and not (tmp_path / "shared" / "metrics.json").exists()
    assert figures(evaluate("shared")) == figures(evaluate("whole"))
    assert all(path.stat().st_mtime_ns == written for path, written in stored.items())


def test_a_closed_loop_starts_from_a_planning_problem_also_on_a_map_without_traffic(ijp, file, tmp_path):
    words = ("--planner", "idm", "--no-wandb", "--workers", "1", "--json")
    (episode,) = ijp("evaluate", file, "--ego", "9", *words, "--out", tmp_path / "named")["episodes"]
    assert (episode["kind"], episode["steps"]) == ("planning problem", 65) and episode["score"] > 0.9
    first = next(
        row for row in parquet.read_table(tmp_path / "named" / "rollouts.parquet").to_pylist() if row["is_ego"]
    )
    assert (first["t"], first["x"], first["speed"]) == (0, -20, 8)
    text = file.read_text().replace("<duration>20<", "<duration>60<")  # a green that is long enough to pull away in
    file.write_text(text[: text.index("<dynamicObstacle")] + text[text.index("<planningProblem") :])
    (episode,) = ijp("evaluate", file, *words, "--out", tmp_path / "empty")["episodes"]
    assert episode["steps"] == 150 and episode["progress"] > 0.9 and episode["red_light_rate"] == 0


def test_a_test_split_plans_but_is_neither_evaluated_nor_trained_on(ijp, refusal, tmp_path):
    path = write_argoverse(tmp_path, steps=50)
    assert ijp("plan", path, "--json")["times"][0] == 4.9
    for words in (
        ["evaluate", path, "--out", tmp_path],
        ["evaluate", path, "--open-loop", "--out", tmp_path],
        ["prepare", path],
    ):
        assert "withheld, as in a test split" in refusal(*words)


def test_counterfactuals_are_for_generated_scenarios(ijp, refusal, file, tmp_path):
    words = ("--counterfactual", "--no-wandb", "--out", tmp_path)
    figures = ijp("evaluate", "generated:braking-leader", "--scenarios", "1", *words, "--json")["counterfactual"]
    assert figures["fde_joint"] < figures["fde_unconditioned"] > figures["fde_conditioned"]
    assert "is for generated scenarios" in refusal("evaluate", file, *words)


def test_the_argoverse_scenarios_are_driven_without_fault(ijp, recordings, tmp_path):
    metrics = ijp(
        "evaluate",
        recordings / "argoverse2",
        "--ego",
        "AV",
        "--workers",
        "1",
        "--no-wandb",
        "--out",
        tmp_path,
        "--json",
    )
    figures = metrics["planners"]["ijp"]
    assert (figures["episodes"], figures["no_at_fault_collision"], figures["drivable_area"]) == (3, 1, 1) and figures[
        "progress"
    ] > 0.9


@pytest.mark.parametrize(
    "words",
    [
        "generated --planner ijp idm tpp",
        "--planner ijp idm tpp generated",
        "--planner ijp generated --planner idm tpp",
        "--planner ijp idm --planner tpp --json generated",
    ],
)
def test_planners_are_listed_or_repeated_on_either_side_of_the_source(words):
    arguments = _parse(["evaluate", *words.split()])
    assert (arguments.path, arguments.planner) == ("generated", ["ijp", "idm", "tpp"])


def test_without_a_folder_the_table_is_printed_and_nothing_is_kept(ijp, refusal, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Closed loop: 1 episodes" in ijp("evaluate", "--planner", "log", file)
    assert list(tmp_path.iterdir()) == [file] and "required: PATH" in refusal("evaluate", "--planner", "idm")


def test_the_suite_is_driven_by_name_unless_a_folder_of_recordings_has_that_name(ijp, file, tmp_path, monkeypatch):
    require("traci")
    monkeypatch.chdir(tmp_path)
    words = ("--planner", "sumo", "script", "--episodes", 1, "--workers", 1, "--split", "val", "--batch-size", 2)
    metrics = ijp("evaluate", "interaction", *words, "--out", "interaction", "--no-wandb", "--json")
    assert metrics["split"] == "val" and [own["episodes"] for own in metrics["planners"].values()] == [1, 1]
    assert {"success", "at_fault_collision", "time_to_goal", "imposed_braking"} <= metrics["planners"]["sumo"].keys()
    assert "sumo minus script" in ijp("evaluate", "interaction", *words, "--out", "interaction", "--no-wandb")
    file.rename(tmp_path / "interaction" / file.name)
    assert ijp("evaluate", "interaction", "--planner", "log", "--json")["traffic"] == "replay"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("interaction:nothing", "there is no task 'nothing'"),
        ("interaction --traffic replay", "--traffic is an option of recorded"),
        ("interaction:exit --open-loop", "closed loop only"),
    ],
)
def test_what_the_suite_cannot_do_is_named(refusal, words, cause):
    assert cause in refusal("evaluate", *words.split())
