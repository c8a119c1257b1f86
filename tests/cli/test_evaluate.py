import json
from html.parser import HTMLParser

import pytest
from pyarrow import parquet

from tests.support.wandb_runs import logged_keys

PLANNERS = ("--planner", "idm", "--planner", "log", "--planner", "tests.support.plugins:Coast")


def test_open_loop_figures_are_those_of_the_recording(ijp, file, tmp_path):
    metrics = ijp(
        "evaluate", file, "--open-loop", "--planner", "tests.support.plugins:Coast", "--out", tmp_path, "--json"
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
    assert {"planners", "episodes", "worst_episodes"} <= logged_keys(tmp_path)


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
    file.write_text(text[: text.index("<trajectory>")] + text[text.index("</trajectory>") + len("</trajectory>") :])
    assert ijp("plan", file, "--ego", "5", "--json")["status"] == "ok"
    assert "of future" in refusal("evaluate", file, "--open-loop", "--out", tmp_path)
    assert "recorded for under 6 s" in refusal("evaluate", file, "--out", tmp_path)
