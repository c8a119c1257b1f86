import json
import subprocess
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

from ijp_torch import InputError, PlannerConfig, SceneDataModule, evaluate
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.cli.main import main
from ijp_torch.evaluation.replay.reopening import reopen
from ijp_torch.planning.config import Limits
from ijp_torch.simulators.sumo.installation import program
from ijp_torch.simulators.sumo.network import read_network
from ijp_torch.suites.interface import SPLITS, EpisodeId
from ijp_torch.suites.towns import episode as episodes
from ijp_torch.suites.towns.demand import write_random_trips
from ijp_torch.suites.towns.places import TOWNS
from ijp_torch.suites.towns.signals import write_cycles
from ijp_torch.suites.towns.suite import OwnTown, Towns
from ijp_torch.suites.towns.trip import Trip
from tests.support.optional import require

require("traci")

FILES = {
    "n.xml": """<nodes><node id="w" x="-90" y="0"/><node id="c" x="0" y="0" type="traffic_light"/>
        <node id="e" x="60" y="0"/><node id="n" x="0" y="60"/></nodes>""",
    "e.xml": """<edges><edge id="wc" from="w" to="c" speed="14"/><edge id="ce" from="c" to="e" speed="14"/>
        <edge id="cw" from="c" to="w"/><edge id="nc" from="n" to="c"/></edges>""",
    "town.rou.xml": """<routes><vType id="steady" sigma="0" speedDev="0"/>
        <vehicle id="car" depart="0" departSpeed="10" type="steady"><route edges="wc ce"/></vehicle>
        <vehicle id="ego" depart="3" departSpeed="10" type="steady"><route edges="wc ce"/></vehicle></routes>""",
    "town.add.xml": """<additional><inductionLoop id="loop" lane="wc_0" pos="50" period="1" file="loop.xml"/>
        <tlLogic id="c" programID="own" type="static" offset="0">
        <phase duration="11" state="rrrr"/><phase duration="99" state="rrGG"/></tlLogic></additional>""",
    "town.sumocfg": """<configuration><net-file value="town.net.xml"/><route-files value="town.rou.xml"/>
        <additional-files value="town.add.xml"/><step-length value="1"/><random value="true"/>
        <tripinfo-output value="trips.xml"/><log value="log.txt"/></configuration>""",
    "trips.xml": "a result of the user's",
}
AT_ONCE = {"earliest": 0, "latest": 0}


@pytest.fixture
def town(tmp_path):
    folder = tmp_path / "my town"
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    command = [program("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "town.net.xml", "--xml-validation", "never"]
    subprocess.run([*command, "--offset.disable-normalization"], cwd=folder, check=True, capture_output=True)
    return folder / "town.sumocfg"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_users_simulation_is_driven_beside_sumos_driver_and_left_as_it_was(town, tmp_path, capsys):
    before, out = contents(town.parent), tmp_path / "out"
    words = ["evaluate", str(town), "--planner", "idm", "sumo", "--episodes=1", "--workers=1", "--no-wandb"]
    assert main([*words, "--option=earliest=0", "--option=latest=0", f"--out={out}"]) == 0
    assert contents(town.parent) == before and "red_light_per_km" in capsys.readouterr().out
    metrics = json.loads((out / "metrics.json").read_text())
    idm, sumo = metrics["episodes"]
    assert idm["outcome"] == sumo["outcome"] == "goal" and min(idm["time_to_goal"], sumo["time_to_goal"]) > 9 + 3
    # From 2 s after its departure at 10 m/s, until 10 m before x = 60.
    assert idm["km"] == pytest.approx(0.113, abs=0.004) == sumo["km"] and sumo["imposed_delay"] > 0
    assert metrics["planners"]["idm"]["contact_per_km"] == 0 and reopen(out, 0, 5.0).replanned.exact
    assert main(["compare", str(out)]) == 0


def scripted(town, speed, swerve=0.0):
    with closing(OwnTown(**AT_ONCE).start(EpisodeId(str(town), 0, "val"))) as episode:
        while episode.outcome is None:
            x, y, _, _ = episode.vehicle.state
            way = speed * 0.15 * np.arange(1, 21)
            rows = [x + way * np.cos(swerve), y + way * np.sin(swerve), 0 * way + speed, 0 * way + swerve]
            episode.follow(np.column_stack(rows), 0.15, Limits())
    return episode


def test_each_fault_ends_a_trip_under_its_own_name(town, monkeypatch):
    monkeypatch.setattr(episodes, "_STUCK_TIME", 3.0)
    line = read_network(town.with_name("town.net.xml")).lanes["wc_0"].centre.points[-1, 0]
    runner = scripted(town, 12.0)
    assert runner.outcome == "red_light" and runner.frames[-2]["ego"][0] <= line < runner.frames[-1]["ego"][0]
    assert scripted(town, 5.0).outcome == "goal", "it comes to the line at green"
    assert scripted(town, 10.0, swerve=-0.2).outcome == "off_road"
    stands = scripted(town, 0.0)
    assert (stands.outcome, stands.time) == ("stuck", pytest.approx(9 + 3, abs=0.21)), "the light is red for 9 s"


def test_rates_are_sums_over_the_distance_and_depend_on_neither_batches_nor_the_folder(town):
    town.with_name("town.rou.xml").write_text(
        """<routes><flow id="f" from="wc" to="ce" period="3" end="30" departSpeed="10"/></routes>"""
    )
    town.with_name("town.add.xml").write_text(FILES["town.add.xml"].replace('"11"', '"1"').replace("rrGG", "rrrr"))

    def blind(scene, prediction, previous):
        route = scene.route.replace(stop_distance=scene.route.stop_distance + np.inf)
        return IdmPlanner(PlannerConfig())(scene.replace(route=route), prediction)

    options = {"planner": blind, "episodes": 2, "workers": 1, "options": {"earliest": 0, "latest": 2}}
    together = evaluate(town, **options)
    alone = evaluate(town.parent.rename(town.parent.with_name("moved")) / town.name, **options, batch_size=1)
    kilometres, figures = [own["km"] for own in together["episodes"]], together["planners"]["ijp"]
    assert kilometres == [own["km"] for own in alone["episodes"]] and len(set(kilometres)) == 2
    assert figures["red_light_per_km"] == pytest.approx(2 / sum(kilometres)) and figures["time_or_failure"] == 300


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("town.sumocfg", None, "no such file"),
        ("town.sumocfg", "plain text", "not a SUMO configuration"),
        ("town.sumocfg", "<configuration/>", "names no net-file"),
        ("town.net.xml", None, "town.net.xml, does not exist"),
        ("town.net.xml", "<net", "not a usable SUMO network"),
        ("town.rou.xml", None, "town.rou.xml' is not accessible"),
        ("town.rou.xml", '<routes><trip id="a" depart="0" from="x" to="ce"/></routes>', "edge 'x'"),
        ("town.rou.xml", '<routes><trip id="a" depart="0" from="nc" to="nc"/></routes>', "no car can be taken over"),
    ],
)
def test_a_bad_simulation_is_named(town, name, text, cause):
    town.with_name(name).unlink() if text is None else town.with_name(name).write_text(text)
    with pytest.raises(InputError, match=cause):
        evaluate(town, ["sumo"], episodes=1, workers=1)


def test_no_trip_starts_in_contact(town):
    """Two cars depart at one place, and a third behind them."""
    cars = (
        f'<trip id="{name}" depart="0" from="wc" to="ce" departPos="{place}" departSpeed="0" insertionChecks="none"/>'
        for name, place in (("a", 30), ("b", 30), ("free", 6))
    )
    town.with_name("town.rou.xml").write_text(f"<routes>{''.join(cars)}</routes>")
    for seed in range(2):
        with closing(OwnTown(**AT_ONCE).start(EpisodeId(str(town), seed, "val"))) as episode:
            assert episode.simulation.car == "free"


def test_traffic_that_is_over_by_the_drawn_time_is_met_earlier(town):
    assert evaluate(f"{town}:7", ["sumo"], workers=1)["episodes"][0]["scenario"].endswith("town.sumocfg:7")


def test_a_trip_ends_before_a_turn_on_the_spot(town):
    network, state = read_network(town.with_name("town.net.xml")), (-80.0, -1.6, 0.0, 0.0)
    on, back = (Trip(network, network.route(["wc", edge]), state) for edge in ("ce", "cw"))
    assert on.length == pytest.approx(140, abs=0.5) and 70 < back.length < 80


def test_a_light_is_not_run_by_one_whose_front_was_over_the_line_before_red(town):
    network = read_network(town.with_name("town.net.xml"))
    line = network.lanes["wc_0"].centre.points[-1, 0]
    for turns_red, has_run in ((line - 4, True), (line - 1, False)):
        trip = Trip(network, network.route(["wc", "ce"]), (-80.0, -1.6, 5.0, 0.0))
        for x in np.arange(-80, line + 3, 0.5):
            trip.advance((x, -1.6, 5, 0), 5.0, dict.fromkeys(network.signals, "red" if x > turns_red else "yellow"))
        assert trip.has_run_red == has_run


def test_the_town_of_test_is_in_no_other_split():
    train, val, test = ({own.task for own in Towns().episodes("", None, 0, split)} for split in SPLITS)
    assert train == val == set(TOWNS) - test and test == {"ingolstadt"}
    with pytest.raises(InputError, match="pass --split test"):
        Towns().episodes("ingolstadt", 1, 0, "val")
    with pytest.raises(InputError, match="in that order"):
        Towns().with_options({"earliest": 500})


def test_lights_that_wait_for_a_player_get_cycles_that_serve_every_lane_and_warn_before_red(tmp_path):
    (programme,) = ElementTree.parse(write_cycles(TOWNS["braunschweig"].path, tmp_path / "cycles.xml")).getroot()
    for shown in map("".join, zip(*(phase.get("state").lower() for phase in programme), strict=True)):
        assert "g" in shown and "r" in shown and "gr" not in shown * 2


def test_random_trips_depart_in_order_on_routes_that_can_be_driven(town, tmp_path):
    path = write_random_trips(town.with_name("town.net.xml"), np.random.default_rng(0), tmp_path / "trips.xml")
    root = ElementTree.parse(path).getroot()
    times = [float(own.get("depart")) for own in root if own.tag != "vType"]
    assert times == sorted(times) and {own.get("type") for own in root} >= {"passenger", "bicycle", "pedestrian"}
    assert {own.get("edges") for own in root.iter("route")} == {"wc", "ce", "cw", "nc", "wc ce", "nc ce", "nc cw"}


def test_sumos_driver_covers_in_a_real_town_what_sumo_says_it_does():
    suite = Towns(earliest=20, latest=20)
    with closing(suite.start(EpisodeId("braunschweig_measured", 0, "val"), "sumo")) as episode:
        cars, car = episode.simulation.sumo.traci.vehicle, episode.simulation.car
        first, start = cars.getDistance(car), episode.trip.progress
        suite.drive(episode, "sumo")
        assert episode.outcome == "goal"
        assert episode.trip.progress - start == pytest.approx(cars.getDistance(car) - first, rel=0.05)


def test_sumos_drives_of_a_town_are_windows_to_train_and_validate_on(town, monkeypatch):
    monkeypatch.setattr(OwnTown, "__init__", lambda own, start=OwnTown.__init__: start(own, **AT_ONCE))
    data = SceneDataModule(generated_scenarios=1, windows_per_scenario=2, suites={str(town): 1}, batch_size=2)
    data.setup("fit")
    for loader in (data.train_dataloader(), data.val_dataloader()):
        names = {frame.scenario.partition(":")[0] for batch in loader for frame in batch[0].frames}
        assert "sumocfg" in names and len(names) == 2
    with pytest.raises(InputError, match="'villages' is no suite"):
        SceneDataModule(suites={"villages": 3})
