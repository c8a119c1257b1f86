#!/usr/bin/env bash
# The closed-loop tables of docs/results.md. An interrupted run resumes.
#   train/closed_loop.sh generated|replay|reactive|ablations [more options of `ijp evaluate`]
# NGSIM names the folder that holds the recorded `test` scenes, and OUT where results go.
set -euo pipefail
table=${1:?name a table: generated, replay, reactive or ablations}
shift
cd "$(dirname "$0")/.."

planners=(ijp non-ec-mpc tpp idm log)
case $table in
    generated) options=(generated --episodes 200) ;;
    replay | reactive) options=("${NGSIM:-data/ngsim}/test" --traffic "$table" --episodes 100) ;;
    ablations)
        options=(generated --episodes 33)
        planners=(ijp ijp@train/ablations/{one-class,homotopy-constraint,selfish,altruistic}.yaml ijp@configs/paper.yaml)
        planners+=(tpp tpp-unconditioned)
        ;;
    *) echo "there is no table $table" >&2; exit 2 ;;
esac
ijp evaluate "${options[@]}" "${planners[@]/#/--planner=}" --out "${OUT:-runs}/$table" "$@"
