#!/usr/bin/env bash
# The comparison of docs/results.md: does training through the planner pay? An interrupted run resumes.
#   train/arms.sh [pretrain|tune|train|open-loop|closed-loop|report]...     default: all but tune
# NGSIM names the folder that holds `train`, `val` and `test`, and OUT where results go. JOBS runs go at once,
# on one thread each.
set -euo pipefail
cd "$(dirname "$0")/.."
export data=${NGSIM:-data/ngsim} out=${OUT:-runs}/arms OMP_NUM_THREADS=1
read -ra seeds <<< "${SEEDS:-0 1 2}"
jobs=${JOBS:-2}

last() { echo "$out/$1/checkpoints/last.ckpt"; }

# fit FOLDER SEED CONFIG [options]
fit() {
    [ -e "$out/$1/done" ] && return
    echo "Training $1" && mkdir -p "$out/$1"
    ijp fit --config train/arms/common.yaml --config "train/arms/$3.yaml" --data.path "$data" --seed_everything "$2" \
        --trainer.default_root_dir "$out/$1" --ckpt_path last "${@:4}" &> "$out/$1/log" || { tail -n 3 "$out/$1/log"; return 1; }
    touch "$out/$1/done"
}

# The stages after pre-training draw other batches than it did, and the same ones as each other.
pretrain() { fit "$1/pretrain" "$1" pretrain; }
arm() { fit "$1/$2" $(($1 + 100)) "$2" --model.init_from "$(last "$1/$3")"; }
two_stage() { arm "$1" a pretrain && arm "$1" b a; }
end_to_end() { arm "$1" c pretrain; }

variant() {
    fit "variants/$1" 100 "variants/$1" --model.init_from "$(last 0/pretrain)" --trainer.max_steps 100 --trainer.limit_val_batches 0
    measure "variants/$1" val "$data/val" --open-loop
}

# measure FOLDER NAME [arguments of `ijp evaluate`]
measure() { [ -e "$out/$1/$2/metrics.json" ] || ijp evaluate --checkpoint "$(last "$1")" "${@:3}" --out "$out/$1/$2" > /dev/null; }

open_loop() {
    measure "$1" test "$data/test" --open-loop --workers 1
    measure "$1" counterfactual generated --counterfactual --scenarios 66 --workers 1
}

# closed_loop ARM BUNDLED PLANNER: the first seed's pair, or its bundled copy where it has not been trained here
closed_loop() {
    local options=(--planner "$3" --workers "$jobs" --no-wandb)
    [ -e "$out/0/$1/done" ] || options+=(--checkpoint "$2")
    measure "0/$1" "replay-$3" "$data/test" --episodes 100 "${options[@]}"
    measure "0/$1" "generated-$3" generated --episodes 110 "${options[@]}"
}

export -f last fit pretrain arm two_stage end_to_end variant measure open_loop
each() { printf '%s\n' "$@" | xargs -P "$jobs" -I{} bash -euc {}; }

stages=${*:-pretrain train open-loop closed-loop report}
for stage in $stages; do
    case $stage in
        pretrain)
            ijp prepare "$data" --config train/arms/common.yaml
            each "${seeds[@]/#/pretrain }"
            ;;
        tune)
            mapfile -t names < <(basename -s .yaml train/arms/variants/*.yaml)
            each "${names[@]/#/variant }"
            ;;
        train) each "${seeds[@]/#/two_stage }" "${seeds[@]/#/end_to_end }" ;;
        open-loop)
            runs=("${seeds[@]/%//a}" "${seeds[@]/%//b}" "${seeds[@]/%//c}")
            each "${runs[@]/#/open_loop }"
            ;;
        closed-loop)
            closed_loop c bundled ijp
            closed_loop a bundled-two-stage ijp
            closed_loop a bundled-two-stage tpp
            ;;
        report) python train/arms_report.py "$out" ;;
        *) echo "there is no stage $stage" >&2; exit 2 ;;
    esac
done
