"""Stored results are used only while they are right, and an evaluation harms nothing of its caller's."""

import importlib
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from pyarrow import parquet

from ijp_torch import evaluate
from ijp_torch.cli.main import main
from ijp_torch.evaluation import open_loop
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.runtime.imports import code_digest
from tests.support.files import DOCUMENT
from tests.support.wandb_runs import logged_keys, runs_in

PLANNER = """
from pathlib import Path
from tests.support.plugins import Coast

class Mine:
    def __init__(self):
        self.share = float(Path(__file__).with_name("share.txt").read_text())

    def __call__(self, scene, prediction):
        from .parts import helper
        return self.share * helper.SHARE * Coast()(scene, prediction)
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "scene.xml"
    path.write_text(DOCUMENT, encoding="utf-8")
    return path


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's files, and forgets their modules as a new process would."""

    def write_files(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        for name in [name for name in sys.modules if name.startswith("users_")]:
            del sys.modules[name]
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write_files
    write_files({})


def test_a_change_to_what_a_planner_imports_or_reads_is_driven_again_and_no_other(file, write, tmp_path):
    def after(files):
        write(files)
        metrics = evaluate(file, ["users_stack.planner:Mine"], out=tmp_path / "out", workers=1)
        return metrics["episodes"][0]["progress"], len(list((tmp_path / "out" / "episodes").iterdir()))

    files = {"users_stack/planner.py": PLANNER, "users_stack/parts/helper.py": "from users_numbers import SHARE"}
    assert after(files | {"users_stack/share.txt": "1", "users_numbers.py": "SHARE = 1"}) == (pytest.approx(1, 0.01), 1)
    assert after({"users_stack/unused.py": "x = 1"})[1] == 1
    assert after({"users_numbers.py": "SHARE = 0.5"})[0] < 0.5
    assert after({"users_stack/share.txt": "2"}) == (pytest.approx(1, 0.01), 3)


@pytest.mark.parametrize(
    "text",
    [
        "import users_helper",
        "def later():\n    from users_helper import SHARE",
        "import importlib\ndef later():\n    importlib.import_module('users_helper')",
        "import importlib\nhelper = importlib.import_module('users_' + 'helper')",
    ],
)
def test_every_way_to_import_is_followed(write, text):
    def digest_with(share):
        write({"users_main.py": text, "users_helper.py": f"SHARE = {share}"})
        importlib.import_module("users_main")
        return code_digest(["users_main"])

    assert digest_with(1) == digest_with(1) != digest_with(2)


def test_results_of_a_module_that_was_not_reloaded_do_not_pass_for_its_new_file(write, tmp_path):
    write({"users_main.py": "SHARE = 1"})
    module = importlib.import_module("users_main")
    code_digest(["users_main"])
    (tmp_path / "users_main.py").write_text("SHARE = 2")
    stale = code_digest(["users_main"])
    importlib.reload(module)
    assert stale != code_digest(["users_main"]) == code_digest(["users_main"])


def test_a_damaged_byte_in_an_episode_is_harmless_or_has_it_driven_again(tmp_path):
    path, original = tmp_path / "episode.npz", Path(__file__).parents[1] / "formats" / "v1" / "episode.npz"
    (record, rollout), content = store.load(original), original.read_bytes()
    random, noticed = np.random.default_rng(0), 0
    for place in random.choice(len(content), 300, replace=False):
        damaged = bytearray(content)
        damaged[place] ^= int(random.integers(1, 256))
        path.write_bytes(damaged)
        if (found := store.load(path)) is None:
            noticed += 1
        else:
            assert found[0] == record and np.array_equal(found[1].states, rollout.states)
    assert noticed > 150


def test_a_changed_digit_in_a_part_of_the_open_loop_is_noticed(file, tmp_path):
    evaluate(file, ["tests.support.plugins:Coast"], open_loop=True, headroom=False, workers=1, out=tmp_path)
    (part,) = (tmp_path / "parts").iterdir()
    assert open_loop._read_part(part) is not None
    part.write_text(part.read_text().replace("3.0", "8.0", 1))
    assert open_loop._read_part(part) is None


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf_8_are_spelled_out(file, tmp_path, capsys):
    file, out = file.rename(tmp_path / os.fsdecode(b"caf\xe9.xml")), tmp_path / os.fsdecode(b"r\xe9sultats")
    assert main(["evaluate", str(file), "--planner=log", "--no-wandb", f"--out={out}"]) == 0
    assert "report.html" in capsys.readouterr().out and r"caf\xe9.xml" in (out / "report.html").read_text()
    assert json.loads((out / "metrics.json").read_text())["episodes"][0]["scenario"] == r"caf\xe9.xml"
    with (out / "rollouts.parquet").open("rb") as stream:
        assert set(parquet.read_table(stream)["scenario"].to_pylist()) == {r"caf\xe9.xml"}
    assert main(["plan", str(file), "--planner=idm", f"--plot={out / 'plan.png'}"]) == 0 and (out / "plan.png").exists()
    assert list(evaluate(file, ["idm"], open_loop=True, headroom=False, workers=1)["by_scenario"]) == [r"caf\xe9.xml"]


def test_the_callers_wandb_run_goes_on_and_gets_nothing(file, tmp_path, monkeypatch):
    import wandb

    wandb.finish()
    monkeypatch.setenv("WANDB_RUN_ID", "callers")
    with wandb.init(dir=tmp_path, id="callers", settings=wandb.Settings(silent=True, console="off")) as run:
        evaluate(file, ["log"], out=tmp_path / "out", use_wandb=True, workers=1)
        assert wandb.run is run
        run.log({"after": 1})
    assert "after" in logged_keys(tmp_path) and "planners" not in logged_keys(tmp_path)
    assert "score/log" in logged_keys(tmp_path / "out")
    assert "callers" not in {record.run.run_id for record in runs_in(tmp_path / "out")[0]}
