#!/usr/bin/env bash
# The comparison of docs/results.md: does training through the planner pay? An interrupted run resumes.
#   train/arms.sh [pretrain|tune|train|hindsight|open-loop|closed-loop|report]...     default: all but tune
# NGSIM names the folder that holds `train`, `val` and `test`, TAF_BW that of those recordings, and OUT where results
# go. JOBS runs go at once, on one thread each.
set -euo pipefail
cd "$(dirname "$0")/.."
export data=${NGSIM:-data/ngsim} out=${OUT:-runs}/arms OMP_NUM_THREADS=1
export k733=${TAF_BW:-data/taf-bw}/recorded_trackfiles/k733_2018-05-02
read -ra seeds <<< "${SEEDS:-0 1 2}"
jobs=${JOBS:-2}

# The checkpoint that drove best, where a run has chosen one.
weights() { if [ -e "$out/$1/checkpoints/best.ckpt" ]; then echo "$out/$1/checkpoints/best.ckpt"; else echo "$out/$1/checkpoints/last.ckpt"; fi; }

# fit FOLDER SEED [options]
fit() {
    [ -e "$out/$1/done" ] && return
    echo "Training $1" && mkdir -p "$out/$1"
    ijp fit --config train/arms/common.yaml "${@:3}" --data.path "$data" --seed_everything "$2" \
        --trainer.default_root_dir "$out/$1" --ckpt_path last &> "$out/$1/log" || { tail -n 3 "$out/$1/log"; return 1; }
    touch "$out/$1/done"
}

pretrain() { fit "$1/pretrain" "$1" --config train/arms/pretrain.yaml; }

# arm SEED NAME FROM [options]. The arms draw other batches than pre-training did, and the same ones as each other.
arm() { fit "$1/$2" $(($1 + 100)) --config train/arms/arm.yaml --model.init_from "$(weights "$1/$3")" "${@:4}"; }
predicting() { arm "$1" "$2" pretrain --config "train/arms/$2.yaml"; }
planning() {
    arm "$@" --config train/arms/planning.yaml --config "train/arms/$2.yaml" \
        --trainer.callbacks+ ModelCheckpoint --trainer.callbacks.monitor closed_loop/time_or_failure \
        --trainer.callbacks.dirpath "$out/$1/$2/checkpoints" --trainer.callbacks.filename best \
        --trainer.callbacks.save_last true --trainer.callbacks.enable_version_counter false
}
two_stage() { predicting "$1" a && planning "$1" b a; }
end_to_end() { planning "$1" c pretrain; }
weighted() { predicting "$1" weighted; }
weighted_by() { arm 0 "weighted-$1" pretrain --config train/arms/weighted.yaml --model.losses.near_ego "$1"; }

# hindsight SPLIT FOLDER...
hindsight() {
    local folder checkpoints=()
    for folder in "${@:2}"; do checkpoints+=("$(weights "$folder")"); done
    python train/arms_hindsight.py "$data" "$1" "$out" "${checkpoints[@]}"
}

# measure FOLDER NAME [arguments of `ijp evaluate`]
measure() {
    [ -e "$out/$1/$2/metrics.json" ] && return
    ijp evaluate --checkpoint "$(weights "$1")" "${@:3}" --workers 1 --out "$out/$1/$2" > /dev/null
}

open_loop() {
    local options=(--open-loop --no-headroom --no-wandb)
    measure "$1" ngsim "$data/test" "${options[@]}"
    measure "$1" k733 "$k733" --windows 512 "${options[@]}"
    [[ $1 != */b ]] || measure "$1" ngsim-no-forecast "$data/test" --planner ijp@train/arms/no-forecast.yaml "${options[@]}"
}

suite() { measure "$1" suite interaction --episodes 108 --batch-size 27 --no-wandb; }
replay() { measure "$1" replay "$data/test" --episodes 100 --batch-size 25 --no-wandb; }

export -f weights fit pretrain arm predicting planning two_stage end_to_end weighted weighted_by hindsight measure
export -f open_loop suite replay
each() { printf '%s\n' "$@" | xargs -P "$jobs" -I{} bash -euc {}; }
# for_seeds COMMAND ARM...: one job for each seed and arm
for_seeds() { for arm in "${@:2}"; do for seed in "${seeds[@]}"; do echo "$1 $seed/$arm"; done; done; }

stages=${*:-pretrain train hindsight open-loop closed-loop report}
for stage in $stages; do
    case $stage in
        pretrain)
            ijp prepare "$data" --config train/arms/common.yaml
            each "${seeds[@]/#/pretrain }"
            ;;
        tune)
            each "weighted_by "{1,3,10}
            hindsight val 0/weighted-{1,3,10}
            ;;
        train) each "${seeds[@]/#/two_stage }" "${seeds[@]/#/end_to_end }" "${seeds[@]/#/weighted }" ;;
        hindsight)
            hindsight test
            each "$(for_seeds "hindsight test" a weighted c)"
            ;;
        open-loop) each "$(for_seeds open_loop a b c)" ;;
        closed-loop)
            python train/arms_control.py "$(weights 0/c)" "$out/0/c-hand-tuned"
            each "$(for_seeds suite b c)" "$(for_seeds replay c)" "suite 0/"{a,c-hand-tuned}
            ;;
        report) python train/arms_report.py "$(dirname "$out")" ;;
        *) echo "there is no stage $stage" >&2; exit 2 ;;
    esac
done
