"""Put seed 0's arms into the package, without their optimiser and paths:   python train/bundle.py runs/arms"""

import sys
from pathlib import Path

from ijp_torch.planning.checkpoint import BUNDLED, KEY, PREDICTOR_FROM, read_checkpoint
from ijp_torch.training.saving import AtomicCheckpointIO

for name, file in (
    ("bundled", "c/checkpoints/best"),
    ("bundled-two-stage", "a/checkpoints/last"),
    ("bundled-frozen", "b/checkpoints/best"),
):
    content = read_checkpoint(Path(sys.argv[1], "0", f"{file}.ckpt"))
    about = {key: value for key, value in content[KEY].items() if key not in ("random_state", "skipped_steps")}
    weights = {
        key: value
        for key, value in content["state_dict"].items()
        if key.startswith("planner.") or name not in PREDICTOR_FROM
    }
    AtomicCheckpointIO().save_checkpoint({"state_dict": weights, KEY: about | {"run_config": None}}, BUNDLED[name])
    print(BUNDLED[name], BUNDLED[name].stat().st_size, "bytes")
