import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader

from ijp_torch import ClosedLoopEvaluation, InputError, evaluate
from ijp_torch.baselines.single import single_plan
from tests.support.files import DOCUMENT
from tests.support.plugins import SteadyAcceleration
from tests.support.wandb_runs import logged_keys

pytestmark = pytest.mark.filterwarnings("ignore:.*does not have many workers", "ignore:.*LeafSpec")
QUIET = {"accelerator": "cpu", "enable_progress_bar": False, "enable_model_summary": False}
DATA = DataLoader(torch.zeros(2), 1)


def follow_the_prediction(scene, prediction, previous):
    torch.rand(1)  # as a sampling planner would
    return single_plan(scene, prediction, prediction.states[:, 0, 0])


class LearnsToStopBraking(LightningModule):
    def __init__(self):
        super().__init__()
        self.predictor, self.planner = SteadyAcceleration(-2.0), follow_the_prediction
        self.draws, self.figures = [], []

    def training_step(self, batch):
        self.draws.append(torch.rand(1).item())
        return self.predictor.acceleration**2

    def validation_step(self, batch):
        pass

    def on_validation_end(self):
        self.figures.append({name: value.item() for name, value in self.trainer.callback_metrics.items()})

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.2)


def train(*callbacks, epochs=2, **options):
    torch.manual_seed(0)
    module, saves = LearnsToStopBraking(), any(isinstance(own, ModelCheckpoint) for own in callbacks)
    options = {"logger": False, "enable_checkpointing": saves, **QUIET, **options}
    Trainer(callbacks=list(callbacks), max_epochs=epochs, **options).fit(module, DATA, DATA)
    return module


@pytest.fixture
def folder(tmp_path):
    """Three episodes that differ in their speed limit, under `val`."""
    (tmp_path / "data" / "val").mkdir(parents=True)
    for limit in ("2.5", "5.5", "12.5"):
        (tmp_path / "data" / "val" / f"{limit}.xml").write_text(DOCUMENT.replace("12.5", limit), encoding="utf-8")
    (tmp_path / "data" / "train.xml").write_text(DOCUMENT.replace("12.5", "1"), encoding="utf-8")
    return tmp_path / "data"


def test_each_validation_logs_the_live_pairs_figures_and_the_training_is_as_without(folder, tmp_path):
    best = ModelCheckpoint(tmp_path / "best", monitor="closed_loop/progress", mode="max")
    module = train(ClosedLoopEvaluation(folder, 1, ["ijp", "log"]), best)
    sanity, first, last = module.figures
    assert not sanity and first["closed_loop/progress"] < last["closed_loop/progress"] == best.best_model_score
    direct = evaluate(folder / "val", episodes=1, predictor=module.predictor, planner=module.planner, workers=1)
    assert last["closed_loop/score"] == pytest.approx(direct["planners"]["ijp"]["score"])
    assert last["closed_loop/log/progress"] == pytest.approx(1) and module.draws == train().draws


@pytest.mark.parametrize(("options", "cause"), [({"source": "nowhere"}, "nowhere"), ({"planners": ["ipj"]}, "ipj")])
def test_a_mistake_is_refused_before_the_first_step(options, cause):
    with pytest.raises(InputError, match=cause):
        train(ClosedLoopEvaluation(**options), limit_val_batches=0)


SCRIPT = """
import json, sys
from pathlib import Path
from lightning.pytorch.loggers import WandbLogger
from ijp_torch import ClosedLoopEvaluation
from ijp_torch.evaluation.closed_loop import runner
from tests.training.test_closed_loop_callback import train

driven, drive = [], runner.Drive
runner.Drive = lambda *arguments: driven.append(arguments) or drive(*arguments)
module = train(ClosedLoopEvaluation(sys.argv[1]), epochs=1, devices=2, strategy="ddp", logger=WandbLogger())
seen = {"driven": len(driven), "figures": module.figures[-1], "learned": module.predictor.acceleration.item()}
Path(f"rank-{module.global_rank}.json").write_text(json.dumps(seen))
"""


def test_two_devices_share_the_episodes_and_both_have_the_figures_of_one(folder, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = {name: value for name, value in os.environ.items() if name != "WANDB_SERVICE"}
    environment |= {"MASTER_ADDR": "127.0.0.1", "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "script.py", folder]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]
    first, second = (json.loads((tmp_path / f"rank-{rank}.json").read_text()) for rank in (0, 1))
    predictor = SteadyAcceleration(first["learned"])
    alone = evaluate(folder / "val", predictor=predictor, planner=follow_the_prediction, workers=1)["planners"]["ijp"]
    assert (first["driven"], second["driven"]) == (2, 1) and first["figures"] == second["figures"]
    assert first["figures"]["closed_loop/score"] == pytest.approx(alone["score"]) and alone["score"] > 0
    assert "closed_loop/score" in logged_keys(tmp_path)
