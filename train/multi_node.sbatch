#!/usr/bin/env bash
# Argoverse 2 on several nodes under Slurm:   sbatch train/multi_node.sbatch DATA RUN
# DATA holds `train` and `val`. RUN, and the cache in it, must be on a file system that all nodes share.
# A job that is requeued or submitted again resumes.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --requeue
set -euo pipefail
data=${1:?name the data folder} run=${2:?name the folder of the run}
export IJP_CACHE=${IJP_CACHE:-$run/cache}

ijp prepare "$data" --config configs/argoverse2.yaml
srun ijp fit --config configs/argoverse2.yaml --data.path "$data" --trainer.default_root_dir "$run" --ckpt_path last \
    --trainer.strategy ddp --trainer.num_nodes "$SLURM_NNODES" --trainer.devices "$SLURM_NTASKS_PER_NODE" "${@:3}"
