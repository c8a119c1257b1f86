from contextlib import suppress
from itertools import product
from pathlib import Path
from random import Random

import pytest

from ijp_torch import InputError, PlannerConfig
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.pair import untrained_pair
from ijp_torch.runtime.configs import override, read_yaml
from ijp_torch.runtime.yaml_text import parse_yaml
from ijp_torch.training.fit import data_of_config, prepare_run


def test_a_nested_key_changes_alone_and_exponents_are_numbers(tmp_path):
    (tmp_path / "own.yaml").write_text("weights: {eta_o: 1e-3}\r\nsampler: {nudges: [1]}\r\n", encoding="utf-16")
    config = override(PlannerConfig(rounds=7), read_yaml(tmp_path / "own.yaml"))
    assert (config.rounds, config.weights.eta_o, config.weights.eta_e, config.sampler.nudges) == (7, 0.001, 1.0, (1,))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"round": 2}, "no key 'round'"),
        ({"rounds": 2.5}, "rounds is 2.5"),
        ({"safety": {"headway": "no"}}, "headway is 'no'"),
        ({"limits": 3}, "limits is 3"),
        ({"limits": {"max_braking": -6.0}}, "max_braking is -6.0; it must be above 0"),
    ],
)
def test_a_wrong_key_type_or_value_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        override(PlannerConfig(), changes)


PASTED = """
model:
  planner:
    weights: {eta_o: 5.0}
    rounds: 2
data:
  batch_size: 3
model:
  planner:
    reference:
      time_gap: 1.4
    weights:
      eta_e: 2.0
    safety:
    rounds: 2
model.planner.classes: 4
trainer:
  max_steps: 0400
"""


@pytest.fixture
def readers(tmp_path):
    """The planner's settings as `ijp fit` reads them from a text, and as `--planner NAME@FILE` does."""
    path = tmp_path / "own.yaml"

    def for_fit(text):
        path.write_text(text)
        return prepare_run(["--config", str(path), *quietly_in(tmp_path)]).model.planner.config

    def for_evaluate(text):
        path.write_text(text)
        return Entry.parse(f"ijp@{path}", untrained_pair()).pair.planner.config

    return for_fit, for_evaluate


def quietly_in(folder):
    return [f"--trainer.default_root_dir={folder}", "--trainer.logger=false"]


def test_pasted_snippets_all_count(readers):
    for read in readers:
        config = read(PASTED)
        assert (config.weights.eta_o, config.weights.eta_e, config.reference.time_gap) == (5.0, 2.0, 1.4)
        assert (config.rounds, config.classes, config.safety) == (2, 4, PlannerConfig().safety)
    assert parse_yaml(PASTED)["trainer"]["max_steps"] == 400


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("model:\n  planner:\n    rounds: 2\n    rounds: 3", "`rounds` is given twice .* line 3 and line 4"),
        ("model: {planner: {rounds: 2}}\nmodel: {planner: {rounds: 3}}", "`rounds` is given twice"),
        ("model: {planner: {rounds: 2}}\nmodel.planner.rounds: 3", "`rounds` is given twice"),
        ("model:\n  planner:\n    rounds: 2\n  reference:\n    time_gap: 1.4", "reference"),
        ("model:\n  planner:\n    rounds: 2\ndata:\n  seed: 1\n  planner:\n    classes: 3", "planner"),
        ("model:\n  planner:\n    reference:\n      time_gap: 1,4", "model.planner.reference.time_gap.*1,4"),
        ("model:\n  planner:\n    reference: {time_gap: 1,4}", "line 3: `time_gap` is 1,4"),
        ("model:\n  planner:\n    reference: {time_gap: yes}", "model.planner.reference.time_gap"),
        ("model:\n  planner:\n    reference: {time_gap: 1:30}", "model.planner.reference.time_gap"),
        ("model:\n  planner:\n    ranges: {speed: [0,9, 1,5]}", "model.planner.ranges.speed"),
        ("model:\n  planner:\n    learn_weights:", "model.planner.learn_weights is empty"),
    ],
)
def test_a_slip_is_refused_by_its_key(readers, text, cause):
    for read in readers:
        with pytest.raises(InputError, match=f"(?s){cause}"):
            read(text)


def test_a_section_in_a_file_of_its_own_or_in_a_flag_loses_nothing_either(tmp_path):
    (tmp_path / "model.yaml").write_text("planner:\n  rounds: 2\nplanner:\n  classes: 4\n")
    words = ["--model", str(tmp_path / "model.yaml"), "--config", "{data: {seed: 1}, data: {batch_size: 3}}"]
    run = prepare_run([*words, *quietly_in(tmp_path)])
    assert (run.model.planner.config.rounds, run.model.planner.config.classes) == (2, 4)
    assert (run.config["data.seed"], run.datamodule.batch_size) == (1, 3)


@pytest.mark.parametrize("path", ["configs/paper.yaml", "tests/formats/v2/config.yaml"])
def test_no_slip_in_indentation_changes_the_planner_in_silence(readers, path):
    lines = [line for line in Path(path).read_text().splitlines() if not line.startswith("#")]
    expected, random = readers[1]("\n".join(lines)), Random(0)
    depths = [len(line) - len(line.lstrip()) for line in lines]
    for first in random.sample(range(len(lines)), 12):
        below = next((n for n in range(first + 1, len(lines)) if depths[n] <= depths[first]), len(lines))
        for end, shift in product({first + 1, below}, (-4, -2, 2)):
            moved = [" " * (depths[n] + shift) + lines[n].lstrip() for n in range(first, end)]
            with suppress(InputError):
                assert readers[1]("\n".join([*lines[:first], *moved, *lines[end:]])) == expected, moved


def test_prepare_refuses_a_key_that_has_slipped_out_of_data_and_takes_every_other(tmp_path):
    (tmp_path / "own.yaml").write_text("data:\n  seed: 1\nstride: 2.0\n")
    with pytest.raises(InputError, match="no key `stride`"):
        data_of_config(str(tmp_path / "own.yaml"), None)
    run = prepare_run(["--data.batch_size=3", *quietly_in(tmp_path)])
    (tmp_path / "whole.yaml").write_text(run.parser.dump(run.config, skip_none=False))
    assert data_of_config(str(tmp_path / "whole.yaml"), None).batch_size == 3
    assert Entry.parse(f"ijp@{tmp_path / 'whole.yaml'}", untrained_pair()).pair.planner.config == PlannerConfig()


def test_anchors_and_merge_keys_keep_their_meaning():
    text = "base: &base {a: 1, b: 2}\none: {<<: *base, b: 3}\ntwo: *base\ntwo: {c: 4}"
    assert parse_yaml(text) == {"base": {"a": 1, "b": 2}, "one": {"a": 1, "b": 3}, "two": {"a": 1, "b": 2, "c": 4}}


def test_no_break_spaces_indent_and_a_version_in_quotes_counts(readers):
    for read in readers:
        config = read('config_version: "1"\nmodel:\n  planner:\n    classes: 4\n\xa0 \xa0 rounds:\xa02\n')
        assert (config.formulation, config.classes, config.rounds) == ("guided", 4, 2)
