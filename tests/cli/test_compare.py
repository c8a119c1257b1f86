"""Several checkpoints in one evaluation, and `ijp compare` on stored ones."""

import csv
import hashlib
import io
import json
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy import stats

from ijp_torch import InputError, SceneConfig, evaluate, load_checkpoint
from ijp_torch.evaluation.bootstrap import LEAST_SCENARIOS, paired_interval
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.lineage import lineage
from ijp_torch.planning.checkpoint import BUNDLED

V1 = Path(__file__).parents[1] / "formats" / "v1"
TWO = ("--checkpoint", "bundled", "--checkpoint", "bundled-two-stage")


def store(folder, scores, first=0, weights=None, **more):
    """A closed-loop evaluation, from each planner's scores in scenarios `first`, `first` + 1, ..."""
    episodes = [
        {"planner": name, "scenario": f"s{number}", "ego": "ego", "score": float(score)}
        for name, own in scores.items()
        for number, score in enumerate(own, first)
    ]
    evaluated = {name: {"checkpoint": weights, "fingerprint": f"{name} {weights}"} for name in scores}
    metrics = {"format_version": 1, "source": "data", "traffic": "replay", "planners": dict.fromkeys(scores, 0)}
    folder.mkdir()
    (folder / "metrics.json").write_text(json.dumps(metrics | {"evaluated": evaluated, "episodes": episodes} | more))
    return folder


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_each_checkpoint_gets_the_open_loop_figures_that_it_gets_alone(ijp, file, tmp_path):
    words = ("evaluate", file, "--open-loop", "--no-headroom", "--workers", 1)
    both = ijp(*words, *TWO, "--out", tmp_path / "out", "--no-wandb", "--json")
    first, second = both["planners"]["bundled"], both["planners"]["bundled-two-stage"]
    assert second["plan"] == ijp(*words, *TWO[2:], "--json")["plan"] != first["plan"] == both["plan"]
    difference = both["differences"]["bundled-two-stage"]["plan/ade"]
    assert difference["mean"] == pytest.approx(first["plan"]["ade"] - second["plan"]["ade"])
    assert difference["low"] is None
    for name, about in both["evaluated"].items():
        assert (about["checkpoint"], about["sha256"]) == (name, hashlib.sha256(BUNDLED[name].read_bytes()).hexdigest())
    table = rows_of(ijp("compare", tmp_path / "out", "--format", "csv"))
    assert float(table[1]["plan/ade difference"]) == pytest.approx(difference["mean"])
    assert "bundled minus bundled-two-stage" in ijp(*words, *TWO, "--out", tmp_path / "out", "--no-wandb")


def test_checkpoints_are_compared_in_closed_loop_and_the_recording_drives_once(file):
    pairs = {"trained": "bundled", "live": load_checkpoint("bundled-two-stage")}
    metrics = evaluate(file, ["idm", "log"], pairs, workers=1)
    assert list(metrics["planners"]) == ["trained", "log", "live"] and list(metrics["differences"]) == ["log", "live"]
    assert [own["checkpoint"] for own in metrics["evaluated"].values()] == ["bundled", None, None]
    first, second, again = lineage(make_entries("idm", [*pairs.values(), "bundled-two-stage"]))["evaluated"].values()
    assert first["fingerprint"] != second["fingerprint"] == again["fingerprint"]


def test_pairs_that_do_not_compare_are_refused(refusal, file):
    pair = load_checkpoint("bundled")
    with pytest.raises(InputError, match=r"pair 1 plans 3 s ahead and pair 2 plans 1\.5 s"):
        evaluate(file, checkpoint=[pair, pair._replace(scene_config=SceneConfig(horizon=10))], open_loop=True)
    assert "--checkpoint is given several times" in refusal("plan", file, *TWO)


def test_a_handful_of_scenarios_gives_no_interval():
    def interval(count):
        return paired_interval({n: (n + 1.0, 1) for n in range(count)}, dict.fromkeys(range(99), (0.0, 1)))

    assert interval(LEAST_SCENARIOS - 1)["low"] is None and interval(LEAST_SCENARIOS)["low"] > 0


def test_seeds_are_pooled_and_the_interval_is_scipys(ijp, tmp_path):
    a, b = np.random.default_rng(0).uniform(size=(2, 60))
    folders = [store(tmp_path / str(n), {"a": a[n : n + 30], "b": b[n : n + 30]}, n) for n in (0, 30, 15)]
    first, second = rows_of(ijp("compare", *folders, "--format", "csv"))
    assert (first["episodes"], float(first["score"])) == ("60", pytest.approx(a.mean()))
    expected = stats.bootstrap([a - b], np.mean, method="percentile", random_state=1).confidence_interval
    assert [float(second[f"score {end}"]) for end in ("low", "high")] == pytest.approx(expected, abs=0.006)


def test_other_weights_get_a_row_of_their_own_unless_pooled(ijp, tmp_path):
    scores = {"e1": 0.8, "e2": 0.6, "t1": 0.5}
    folders = [store(tmp_path / name, {"ijp": [score] * 12}, weights=name) for name, score in scores.items()]
    names = [row["planner"] for row in rows_of(ijp("compare", *folders, "--format", "csv"))]
    assert names == ["ijp (e1)", "ijp (e2)", "ijp (t1)"]
    text = ijp("compare", *folders, "--pool", "End to end=e?")
    assert "| End to end | 12 | 0.700 ± 0.141 |" in text and "**+0.200** (+0.200, +0.200)" in text


def test_names_stay_text_in_every_format(ijp, tmp_path):
    name = r"=1|<b>*a*</b> [x](y) \input{z}_50% & $#"
    folder = store(tmp_path / "one", {name: [1.0], "two\nlines": [0.5]})
    tokens = MarkdownIt().enable("table").parse(ijp("compare", folder))
    cells = [[(part.type, part.content) for part in token.children] for token in tokens if token.type == "inline"]
    assert [("text", name)] in cells and [("text", r"two\nlines")] in cells
    assert rows_of(ijp("compare", folder, "--format", "csv"))[0]["planner"] == f"'{name}"
    ijp("compare", folder, "--format", "latex", "--out", tmp_path / "table.tex")
    assert r"\textbackslash{}input\{z\}\_50\% \& \$\# & 1 & $1.000$ \\" in (tmp_path / "table.tex").read_text()


def test_an_evaluation_of_version_1_is_read(ijp):
    (row,) = rows_of(ijp("compare", V1, "--format", "csv", "--figures", "all"))
    assert (row["planner"], float(row["score"]), row["comfort"]) == ("ijp", pytest.approx(0.87497, abs=1e-5), "0.0")


def test_what_cannot_be_joined_is_named(refusal, tmp_path):
    one, other = store(tmp_path / "a", {"x": [1]}), store(tmp_path / "b", {"x": [1]}, traffic="reactive")
    assert "with reactive traffic" in refusal("compare", one, other)
    assert "metrics.json: No such file" in refusal("compare", tmp_path)
    assert "no figure 'luck'" in refusal("compare", one, "--figures", "luck")
    assert "matches none of x" in refusal("compare", one, "--pool", "A=y")
    assert "is damaged" in refusal("compare", store(tmp_path / "c", {"x": [1]}, episodes=[{}]))
    assert "upgrade" in refusal("compare", store(tmp_path / "d", {"x": [1]}, format_version=9))
