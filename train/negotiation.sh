#!/usr/bin/env bash
# The `negotiation` tables of docs/results.md. An interrupted run resumes.
#   train/negotiation.sh val|ablations|sumo|scripts [more options of `ijp evaluate`]
# OUT names where results go.
set -euo pipefail
table=${1:?name a table: val, ablations, sumo or scripts}
shift
cd "$(dirname "$0")/.."

source=negotiation episodes=324
case $table in
    val) planners=(ijp non-ec-mpc respond-mpc best-class-mpc single-start-mpc tpp idm) ;;
    ablations) planners=(ijp ijp@train/ablations/{no-contingency,no-belief}.yaml) ;;
    sumo) source=negotiation:sumo episodes=108 planners=(sumo) ;;
    scripts) planners=(told-script script) ;;
    *) echo "there is no table $table" >&2; exit 2 ;;
esac
ijp evaluate $source --split val --episodes $episodes "${planners[@]/#/--planner=}" \
    --out "${OUT:-runs}/negotiation-$table" "$@"
