#!/usr/bin/env bash
# The `interaction` tables of docs/results.md. An interrupted run resumes.
#   train/interaction.sh tune|val|test|ablations [more options of `ijp evaluate`]
# OUT names where results go. Afterwards, `python train/interaction_pictures.py OUT` draws the pictures.
set -euo pipefail
table=${1:?name a table: tune, val, test or ablations}
shift
cd "$(dirname "$0")/.."

with=train/ablations
# Each baseline has the best of its three settings in `tune`.
tuned=(ijp "non-ec-mpc@$with/selfish.yaml" "single-start-mpc@$with/eager.yaml" "tpp@$with/bold.yaml")
case $table in
    tune)
        options=(--split val --episodes 54)
        planners=({ijp,non-ec-mpc,single-start-mpc}{,"@$with/selfish.yaml","@$with/eager.yaml"})
        planners+=(tpp{,"@$with/bold.yaml","@$with/eager.yaml"})
        ;;
    val) options=(--split val --episodes 162) planners=("${tuned[@]}" ijp@configs/guided.yaml sumo script) ;;
    test) options=(--split test --episodes 324) planners=("${tuned[@]}" sumo) ;;
    ablations)
        options=(--split test --episodes 108)
        planners=(ijp "ijp@$with"/{selfish,altruistic,no-contingency,no-delay}.yaml)
        ;;
    *) echo "there is no table $table" >&2; exit 2 ;;
esac
ijp evaluate interaction "${options[@]}" "${planners[@]/#/--planner=}" --out "${OUT:-runs}/interaction-$table" "$@"
