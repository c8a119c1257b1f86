#!/usr/bin/env bash
# The `interaction` table of docs/results.md. An interrupted run resumes.
#   train/interaction.sh val|test [more options of `ijp evaluate`]
# PLANNERS and EPISODES replace the defaults, and OUT names where results go.
set -euo pipefail
split=${1:?name a split: val or test}
shift
cd "$(dirname "$0")/.."

read -ra planners <<< "${PLANNERS:-ijp non-ec-mpc tpp-unconditioned idm sumo script}"
# 162 episodes meet each task twice with each density and each kind of drivers.
ijp evaluate interaction --split "$split" --episodes "${EPISODES:-162}" "${planners[@]/#/--planner=}" \
    --out "${OUT:-runs}/interaction-$split" "$@"
