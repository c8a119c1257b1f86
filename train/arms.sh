#!/usr/bin/env bash
# The comparison of docs/results.md: does training through the planner pay? An interrupted run resumes.
#   train/arms.sh [pretrain|train|negotiation|elsewhere|open-loop|report]...     default: all
# train/README.md has the stages and the variables.
set -euo pipefail
cd "$(dirname "$0")/.."
export NGSIM=${NGSIM:-data/ngsim} TAF_BW=${TAF_BW:-data/taf-bw} ARGOVERSE2=${ARGOVERSE2:-data/argoverse2}
export out=${OUT:-runs}/arms OMP_NUM_THREADS=1
read -ra seeds <<< "${SEEDS:-0 1 2}"
read -ra arms <<< "${ARMS:-end-to-end frozen capo two-stage}"

# fit FOLDER SEED [options]
fit() {
    [ -e "$out/$1/done" ] && return
    echo "Training $1" && mkdir -p "$out/$1"
    ijp fit --config configs/bundled.yaml "${@:3}" --data.path "$NGSIM" --seed_everything "$2" --ckpt_path last \
        --trainer.default_root_dir "$out/$1" --workers 1 &> "$out/$1/log" || { tail -n 3 "$out/$1/log"; return 1; }
    touch "$out/$1/done"
}

pretrain() { fit "$1/pretrain" "$1" --config={train/arms/two-stage.yaml,train/arms/pretrain.yaml}; }

# train SEED ARM. The arms draw other batches and episodes than pre-training did, and the same ones as each other.
train() {
    local configs=()
    case $2 in
        capo) configs=(--config={train/arms/two-stage.yaml,train/arms/capo.yaml}) ;;
        two-stage | frozen) configs=("--config=train/arms/$2.yaml") ;;
    esac
    fit "$1/$2" $(($1 + 100)) "${configs[@]}" --model.init_from "$out/$1/pretrain/checkpoints/last.ckpt"
}

# measure SEED ARM WHAT...
measure() { python train/arms_measure.py "$out" "$@"; }

export -f fit pretrain train measure
# each COMMAND AFTER ARM...: runs `COMMAND SEED ARM AFTER` for every seed and arm, JOBS at a time
each() {
    for seed in "${seeds[@]}"; do for arm in "${@:3}"; do echo "$1 $seed $arm $2"; done; done |
        xargs -P "${JOBS:-2}" -I{} bash -euc {}
}

for stage in ${*:-pretrain train negotiation elsewhere open-loop report}; do
    case $stage in
        pretrain)
            ijp prepare "$NGSIM" --config configs/bundled.yaml
            each pretrain "" ""
            ;;
        train) each train "" "${arms[@]}" ;;
        negotiation) each measure negotiation "${arms[@]}" untrained privileged ;;
        elsewhere) each measure "no-link interaction ngsim k733 towns" end-to-end untrained ;;
        open-loop)
            each measure "hindsight open-ngsim open-k733 open-argoverse2" "${arms[@]}"
            each measure drivers end-to-end frozen
            ;;
        report) python train/arms_report.py "$out" ;;
        *) echo "there is no stage $stage" >&2; exit 2 ;;
    esac
done
