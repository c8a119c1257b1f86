"""The reader, the plug-in and the score against nuPlan's own code. docs/nuplan.md says how to install it."""

import contextlib
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("nuplan.planning.simulation.planner.abstract_planner", reason="nuPlan's devkit is not installed")

import pandas
from nuplan.common.actor_state.vehicle_parameters import get_pacifica_parameters
from nuplan.common.maps.maps_datatypes import SemanticMapLayer
from nuplan.planning.scenario_builder.nuplan_db.nuplan_scenario import NuPlanScenario
from nuplan.planning.scenario_builder.nuplan_db.nuplan_scenario_utils import ScenarioExtractionInfo
from nuplan.planning.simulation.simulation_log import SimulationLog

import ijp_torch.nuplan
from ijp_torch import read_scenario
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.planning.checkpoint import BUNDLED
from tests.support.nuplan_files import ANCHOR, START, in_boston, token, write_nuplan

DRIVES = [("signals", 0), ("left-turn", 1), ("left-turn", 2)]
TERMS = {
    "no_at_fault_collision": "no_ego_at_fault_collisions",
    "drivable_area": "drivable_area_compliance",
    "driving_direction": "driving_direction_compliance",
    "making_progress": "ego_is_making_progress",
    "progress": "ego_progress_along_expert_route",
    "time_to_collision": "time_to_collision_within_bound",
    "speed_limit": "speed_limit_compliance",
    "comfort": "ego_is_comfortable",
    "score": "score",
}


def write(root, kind, seed):
    """The devkit opens the maps of all four cities, whichever it needs."""
    path, _ = write_nuplan(in_boston(kind, seed), root, tag="on_intersection")
    cities = ("us-ma-boston", "sg-one-north", "us-nv-las-vegas-strip", "us-pa-pittsburgh-hazelwood")
    for other in cities[1:]:
        shutil.copytree(root / "maps" / cities[0], root / "maps" / other)
    (root / "maps" / "nuplan-maps-v1.0.json").write_text(json.dumps({name: {"version": "1.0"} for name in cities}))
    return path


def test_the_devkit_reads_the_same_poses_boxes_lights_and_lanes(tmp_path):
    path = write(tmp_path, "signals", 0)
    ours, extraction = read_scenario(path), ScenarioExtractionInfo("on_intersection", 15.0, -3.0, 0.5)
    theirs = NuPlanScenario(
        str(path.parent),
        str(path),
        token(4, ANCHOR).hex(),
        START + 4_000_000,
        "on_intersection",
        str(tmp_path / "maps"),
        "nuplan-maps-v1.0",
        "us-ma-boston",
        extraction,
        get_pacifica_parameters(),
    )
    errors, first = {"ego": [], "boxes": [], "lanes": []}, theirs.get_ego_state_at_iteration(0)
    offset = round((first.time_us - START) / 5e4) / 20
    for step in range(theirs.get_number_of_iterations()):
        time, ego = offset + step / 10, theirs.get_ego_state_at_iteration(step)
        states = dict(zip(ours.tracks, ours.table.sample(np.array([time]))[0][:, 0], strict=True))
        errors["ego"].append(states["ego"] - (*ego.center.array, ego.dynamic_car_state.speed, ego.center.heading))
        for box in theirs.get_tracked_objects_at_iteration(step).tracked_objects:
            errors["boxes"].append(
                states[box.track_token] - (*box.center.array, box.velocity.magnitude(), box.center.heading)
            )
            assert (box.box.length, box.box.width) == (
                ours.tracks[box.track_token].length,
                ours.tracks[box.track_token].width,
            )
        for light in theirs.get_traffic_light_status_at_iteration(step):
            lane = ours.lanes[str(light.lane_connector_id)]  # we may have kept the frames between the devkit's
            assert light.status.name.lower() in (lane.signal(time), lane.signal(time + 0.05))
    layers = [SemanticMapLayer.LANE, SemanticMapLayer.LANE_CONNECTOR]
    edges = [
        edge for found in theirs.map_api.get_proximal_map_objects(first.center, 500, layers).values() for edge in found
    ]
    assert {edge.id for edge in edges} == set(ours.lanes)
    for edge in edges:
        lane = ours.lanes[edge.id]
        errors["lanes"] += [
            *(lane.left - edge.left_boundary.linestring.coords),
            *(lane.centre.points - edge.baseline_path.linestring.coords),
        ]
        assert {other.id for other in edge.outgoing_edges} == set(
            lane.successors
        ) and edge.speed_limit_mps == lane.speed_limit
    worst = {name: float(np.abs(values).max()) for name, values in errors.items()}
    print(worst)
    assert max(worst.values()) < 1e-6


def test_the_plug_in_survives_pickling():
    assert pickle.loads(pickle.dumps(ijp_torch.nuplan.IJPPlanner("bundled"))).name() == "IJPPlanner"


def simulate(root, log, experiment, *words):
    """The manual's command, given in `root` with relative paths."""
    done = subprocess.run(
        [
            *(sys.executable, "-m", "nuplan.planning.script.run_simulation", f"+simulation={experiment}"),
            *("worker=sequential", "scenario_builder=nuplan", "scenario_filter=all_scenarios", "hydra.job.chdir=false"),
            f"scenario_builder.data_root={log.parent.relative_to(root)}",
            f"scenario_filter.scenario_tokens=['{token(4, ANCHOR).hex()}']",
            "hydra.searchpath=[pkg://ijp_torch.nuplan.config, pkg://nuplan.planning.script.config.common, pkg://nuplan.planning.script.experiments]",
            *words,
        ],
        cwd=root,
        env=os.environ | {"NUPLAN_MAPS_ROOT": "maps", "NUPLAN_DATA_ROOT": ".", "NUPLAN_EXP_ROOT": "runs"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "want of a plan" not in done.stdout, done.stdout[-3000:] + done.stderr[-3000:]
    with contextlib.chdir(root):  # the result names its log by that relative path
        return SimulationLog.load_data(next(root.glob("runs/**/*.msgpack.xz"))).simulation_history.data


def test_the_plug_in_finds_relative_files_after_hydra_has_changed_folder(tmp_path):
    shutil.copy(BUNDLED["bundled"], tmp_path / "own.ckpt")
    (tmp_path / "own.yaml").write_text("model: {planner: {rounds: 1}}")
    (tmp_path / "job.py").write_text(
        "import os, hydra, ijp_torch.nuplan\n"
        "@hydra.main(version_base='1.1', config_path=None)\n"
        "def main(_):\n"
        "    print(os.path.exists('own.ckpt'), ijp_torch.nuplan.IJPPlanner('own.ckpt', 'ijp@own.yaml').name())\n"
        "main()"
    )
    done = subprocess.run([sys.executable, "job.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "False IJPPlanner\n", done.stderr[-3000:]


def test_plans_start_at_an_ego_that_is_replayed(tmp_path):
    words = ("planner=ijp_planner", "planner.ijp_planner.planner=idm", "planner.ijp_planner.checkpoint=null")
    words += ("run_metric=false",)  # the open-loop metrics need 8 s of log beyond the scenario
    samples = simulate(tmp_path, write(tmp_path, "left-turn", 1), "open_loop_boxes", *words)
    starts = [sample.trajectory.get_sampled_trajectory()[0].rear_axle.serialize() for sample in samples]
    assert len(samples) > 100 and starts == [sample.ego_state.rear_axle.serialize() for sample in samples]


@pytest.mark.parametrize("planner", ["ijp_planner", "simple_planner"])
@pytest.mark.parametrize(("kind", "seed"), DRIVES)
def test_the_devkits_simulator_drives_a_whole_episode_and_scores_it_as_we_do(tmp_path, kind, seed, planner):
    path = write(tmp_path, kind, seed)
    samples = simulate(tmp_path, path, "closed_loop_nonreactive_agents", f"planner={planner}")
    theirs = pandas.read_parquet(next(Path(tmp_path).glob("runs/**/aggregator_metric/*.parquet"))).iloc[0]

    world = read_scenario(path)
    times = np.array([round((sample.ego_state.time_us - START) / 5e4) / 20 for sample in samples])
    states, present = (part.swapaxes(0, 1).copy() for part in world.table.sample(times))
    states[:, 0] = [
        (*(ego := sample.ego_state).center.array, ego.dynamic_car_state.speed, ego.center.heading) for sample in samples
    ]
    rollout = Rollout(times, states, present, world.table.sizes, world.table.kinds, 0)
    ours = score_rollout(rollout, world, samples[0].ego_state.dynamic_car_state.rear_axle_acceleration_2d.x)
    print({name: (round(ours[name], 3), round(float(theirs[other]), 3)) for name, other in TERMS.items()})
    assert len(samples) >= 148 and (planner != "ijp_planner" or theirs["score"] > 0.85)
    assert {name: ours[name] for name in TERMS} == pytest.approx(
        {name: theirs[other] for name, other in TERMS.items()}, abs=0.02
    )
