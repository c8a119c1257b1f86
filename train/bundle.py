"""Put seed 0's arms C and A into the package, without their optimiser and paths:   python train/bundle.py runs/arms"""

import sys
from pathlib import Path

from ijp_torch.planning.checkpoint import BUNDLED, KEY, read_checkpoint
from ijp_torch.training.saving import AtomicCheckpointIO

for name, arm in (("bundled", "c"), ("bundled-two-stage", "a")):
    content = read_checkpoint(Path(sys.argv[1], "0", arm, "checkpoints", "last.ckpt"))
    about = {key: value for key, value in content[KEY].items() if key not in ("random_state", "skipped_steps")}
    AtomicCheckpointIO().save_checkpoint(
        {"state_dict": content["state_dict"], KEY: about | {"run_config": None}}, BUNDLED[name]
    )
    print(BUNDLED[name], BUNDLED[name].stat().st_size, "bytes")
