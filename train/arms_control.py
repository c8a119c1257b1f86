"""A run's predictor behind the hand-tuned planner:   python train/arms_control.py CHECKPOINT NEW_RUN_FOLDER"""

import sys
from pathlib import Path

from torch import nn

from ijp_torch import JointPlanner, load_checkpoint
from ijp_torch.planning.checkpoint import KEY, describe
from ijp_torch.runtime.files import make_folder
from ijp_torch.training.saving import AtomicCheckpointIO

pair = load_checkpoint(sys.argv[1])._replace(planner=JointPlanner())
weights = nn.ModuleDict({"predictor": pair.predictor, "planner": pair.planner}).state_dict()
folder = make_folder(Path(sys.argv[2], "checkpoints"))
AtomicCheckpointIO().save_checkpoint({"state_dict": weights, KEY: describe(pair, None)}, folder / "last.ckpt")
