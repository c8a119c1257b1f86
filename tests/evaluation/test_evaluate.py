import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from ijp_torch import InputError, JointPlanner, evaluate, load_checkpoint
from ijp_torch.baselines.single import single_plan
from ijp_torch.evaluation.figures import counterfactual_sums, figures_of
from ijp_torch.world.scene import Counterfactual
from tests.support.files import DOCUMENT
from tests.support.plugins import Coast, SteadyAcceleration

SCRIPT = """
import sys
from ijp_torch import KinematicPredictor, evaluate

class Mine(KinematicPredictor):
    pass

print("started")
for predictor in (Mine(), None):
    print(evaluate(sys.argv[1], ["log", "tests.support.plugins:Coast"], predictor=predictor, workers=2)["differences"])
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "scene.xml"
    path.write_text(DOCUMENT, encoding="utf-8")
    return path


def test_a_live_pair_gives_its_checkpoints_figures_and_is_left_as_it_was(file, tmp_path):
    predictor, planner, _ = load_checkpoint("bundled")
    predictor.train(), planner.train()
    weight = next(predictor.parameters())
    predictor.kept = 2 * weight
    predictor.kept.sum().backward()
    random = torch.get_rng_state()
    live = evaluate(file, predictor=predictor, planner=planner, open_loop=True, workers=1)
    stored = evaluate(file, checkpoint="bundled", open_loop=True, workers=1, out=tmp_path / "out")
    assert live | {"evaluated": None} == stored | {"evaluated": None}
    assert stored == json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert predictor.training and planner.training and (weight.grad == 2).all() and weight.requires_grad
    assert torch.get_rng_state().equal(random)


def test_a_function_is_evaluated_as_the_planner_and_never_taken_for_an_earlier_one(file, tmp_path):
    def progress(share):
        def planner(scene, prediction, previous):
            return single_plan(scene, prediction, share * Coast()(scene, prediction))

        metrics = evaluate(file, predictor=SteadyAcceleration(), planner=planner, out=tmp_path / "out")
        assert metrics == json.loads((tmp_path / "out" / "metrics.json").read_text())
        return metrics["planners"]["ijp"]["progress"]

    assert progress(1.0) > 0.99 and progress(0.5) < 0.5


def test_a_script_without_a_main_guard_runs_once_with_its_own_classes_and_with_workers(file, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py", file], capture_output=True, text=True, env=_with_tests()
    )
    assert done.returncode == 0 and "Mine is defined in __main__" in done.stderr, done.stderr
    started, alone, parallel = done.stdout.splitlines()
    assert started == "started" and alone == parallel


def _with_tests():
    return os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"episodes": 0}, "episodes is 0"),
        ({"split": "dev"}, "one of train, val, test"),
        ({"traffic": "dense"}, "one of replay, reactive"),
        ({"shard": (0, 2)}, "name one with --out"),
        ({"shard": (2, 2)}, "shard is"),
        ({"planners": [JointPlanner()]}, "one or more names"),
        ({"planner": "idm"}, "Names go in `planners`"),
        ({"checkpoint": JointPlanner()}, "give modules as"),
        ({"batch_size": 4, "open_loop": True}, "option of the closed loop"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate("generated", **options)


def test_false_yielding_costs_in_the_counterfactual_figures():
    """The agents are the ego, one who is affected, one who is not, a bollard and padding."""
    valid = torch.tensor([[True, True, True, True, False]])[..., None].expand(1, 5, 3)
    future = Counterfactual(torch.zeros(1, 5, 3, 4), valid, torch.tensor([[False, True, False, False, False]]))
    answer = torch.zeros(1, 5, 3, 4)
    answer[0, :, :, 0] = torch.tensor([9.0, 1.0, 5.0, 0.0, 9.0])[:, None]
    sums = counterfactual_sums(future, {"joint": answer}, torch.tensor([[True, True, True, False, True]]))
    figures = figures_of({name: own.sum(0).tolist() for name, own in sums.items()})["counterfactual"]
    found = [figures[f"ade_joint{group}"] for group in ("", "_unaffected", "_all")]
    assert found == pytest.approx([1, 5, 3], abs=0.01)
