#!/usr/bin/env bash
# The training table of docs/results.md: fit on NGSIM, then evaluate in open loop. An interrupted fit resumes.
# NGSIM names the folder that holds `train`, `val` and `test`, and OUT where results go.
set -euo pipefail
cd "$(dirname "$0")/.."
data=${NGSIM:-data/ngsim} out=${OUT:-runs}/ngsim

ijp fit --config configs/ngsim.yaml --data.path "$data" --trainer.default_root_dir "$out" --ckpt_path last
ijp evaluate "$data/test" --open-loop --windows 800 --out "$out/untrained"
ijp evaluate "$data/test" --open-loop --windows 800 --out "$out/trained" --checkpoint "$out/checkpoints/last.ckpt"
