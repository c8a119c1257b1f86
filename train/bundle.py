"""Put seed 0's pairs into the package, without their optimiser and paths:   python train/bundle.py runs/arms"""

import sys
from pathlib import Path

import torch

from ijp_torch.planning.checkpoint import BUNDLED, KEY, PREDICTOR_FROM, read_checkpoint
from ijp_torch.training.saving import AtomicCheckpointIO

for name, arm in (("bundled-two-stage", "pretrain"), ("bundled", "end-to-end"), ("bundled-frozen", "frozen")):
    content = read_checkpoint(Path(sys.argv[1], "0", arm, "checkpoints", "last.ckpt"))
    about = {key: value for key, value in content[KEY].items() if key not in ("random_state", "skipped_steps")}
    shared = read_checkpoint(PREDICTOR_FROM[name])["state_dict"] if name in PREDICTOR_FROM else {}
    weights = {
        key: value
        for key, value in content["state_dict"].items()
        if key.startswith("planner.") or key not in shared or not torch.equal(value, shared[key])
    }
    AtomicCheckpointIO().save_checkpoint({"state_dict": weights, KEY: about | {"run_config": None}}, BUNDLED[name])
    print(BUNDLED[name], BUNDLED[name].stat().st_size, "bytes")
