#!/usr/bin/env bash
# The closed-loop tables of docs/results.md. An interrupted run resumes.
#   train/closed_loop.sh generated|replay|k733|paper [more options of `ijp evaluate`]
# NGSIM and TAF_BW name the folders of those recordings, and OUT where results go.
# `reactive` is `replay` with traffic that reacts, and `ablations` tries other settings on generated scenes.
set -euo pipefail
table=${1:?name a table: generated, replay, reactive, k733, paper or ablations}
shift
cd "$(dirname "$0")/.."

planners=(ijp non-ec-mpc idm log)
case $table in
    generated) options=(generated --episodes 110) ;;
    replay | reactive) options=("${NGSIM:-data/ngsim}/test" --traffic "$table" --episodes 100) planners=(ijp idm log) ;;
    k733)
        options=("${TAF_BW:-data/taf-bw}/recorded_trackfiles/k733_2018-05-02")
        planners=(ijp idm log)
        ;;
    paper)
        options=(generated --episodes 33)
        planners=({ijp,non-ec-mpc}@configs/paper.yaml)
        ;;
    ablations)
        options=(generated --episodes 33)
        planners=(ijp ijp@train/ablations/{one-class,homotopy-constraint,selfish,altruistic}.yaml tpp tpp-unconditioned)
        ;;
    *) echo "there is no table $table" >&2; exit 2 ;;
esac
ijp evaluate "${options[@]}" "${planners[@]/#/--planner=}" --out "${OUT:-runs}/$table" "$@"
