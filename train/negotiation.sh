#!/usr/bin/env bash
# The `negotiation` tables of docs/results.md. An interrupted run resumes.
#   train/negotiation.sh tune|test|sumo|val|contingency|belief [more options of `ijp evaluate`]
# OUT names where results go.
set -euo pipefail
table=${1:?name a table: tune, test, sumo, val, contingency or belief}
shift
cd "$(dirname "$0")/.."

with=train/ablations
source=negotiation split=val episodes=324
case $table in
    tune)
        episodes=96
        planners=(ijp {respond-mpc,non-ec-mpc}{,"@$with/selfish.yaml","@$with/eager.yaml"})
        planners+=(tpp{,"@$with/bold.yaml","@$with/eager.yaml"} idm{,"@$with/wary.yaml","@$with/brisk.yaml"})
        ;;
    # Each baseline has the best of its three settings in `tune`.
    test) split=test episodes=600 planners=(ijp {respond-mpc,non-ec-mpc}"@$with/selfish.yaml" "idm@$with/brisk.yaml") ;;
    sumo) source=negotiation:sumo split=test episodes=200 planners=(sumo) ;;
    val) planners=(ijp non-ec-mpc best-class-mpc single-start-mpc tpp script told-script) ;;
    contingency) planners=(ijp "ijp@$with/no-contingency.yaml") ;;
    belief) episodes=648 planners=(ijp "ijp@$with/no-belief.yaml") ;;
    *) echo "there is no table $table" >&2; exit 2 ;;
esac
ijp evaluate $source --split $split --episodes $episodes "${planners[@]/#/--planner=}" \
    --out "${OUT:-runs}/negotiation-$table" "$@"
