"""Simulations that SUMO runs on its own, and that the adapter must drive as they are."""

import gzip
import subprocess

import numpy as np
import pytest

from ijp_torch import Driver, InputError, JointPlanner, Kind, PlannerConfig
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.simulators.sumo.adapter import SumoAdapter
from ijp_torch.simulators.sumo.installation import program
from tests.support.optional import require

require("traci")

IDM = IdmPlanner(PlannerConfig())
NODES = """<node id="w" x="-40" y="0"/> <node id="e" x="25" y="0"/> <node id="n" x="0" y="60"/>
<node id="s" x="0" y="-60"/> <node id="c" x="0" y="0" type="{}"/>"""
EDGES = """<edge id="wc" from="w" to="c" {0}/> <edge id="ce" from="c" to="e" {0}/>
<edge id="nc" from="n" to="c"/> <edge id="cs" from="c" to="s"/>"""
MINE = '<vehicle id="mine" depart="0" departSpeed="8" {}><route edges="{}"/>{}</vehicle>'


def build(folder, traffic, nodes=NODES.format("priority"), edges=EDGES.format(""), additional=""):  # noqa: B008
    files = {
        "n.xml": f"<nodes>{nodes}</nodes>",
        "e.xml": f"<edges>{edges}</edges>",
        "r.xml": f"<routes>{traffic}</routes>",
    }
    files["a.xml"] = f"<additional>{additional}</additional>"
    files["town.sumocfg"] = '<configuration><n v="town.net.xml"/><r v="r.xml"/><a v="a.xml"/></configuration>'
    for name, text in files.items():
        (folder / name).write_text(text)
    command = [program("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "town.net.xml", "-X", "never"]
    subprocess.run([*command, "--offset.disable-normalization"], cwd=folder, check=True, capture_output=True)
    return folder / "town.sumocfg"


def drive(path, planner=IDM, **options):
    """The adapter and all steps, once the ego has arrived. SUMO has it where we do all along."""
    with SumoAdapter(path, step_length=0.25, vehicle="mine", options=options) as adapter:
        driver, steps = Driver(adapter.lanes, adapter.route, planner=planner), []
        while not adapter.arrived:
            seen = adapter.observe()
            front = adapter.sumo.traci.vehicle.getPosition("mine")
            assert np.hypot(*np.subtract(front, seen["agents"]["ego"][:2])) == pytest.approx(
                seen["sizes"]["ego"][0] / 2
            )
            assert len(steps) < 100
            steps.append(driver.step(**seen))
            adapter.follow(steps[-1])
    return adapter, steps


def straight_on(folder):
    """The id of the edge inside the junction from `wc` to `ce`."""
    with SumoAdapter(build(folder, ""), ["wc", "ce"]) as adapter:
        return adapter.route[1].removesuffix("_0")


def test_a_route_may_start_inside_a_junction(tmp_path):
    edges = f"{straight_on(tmp_path)} ce"
    adapter, _ = drive(build(tmp_path, MINE.format("", edges, "")))
    assert adapter.route == [f"{edge}_0" for edge in edges.split()]


def test_a_vehicle_of_a_saved_state_may_be_inside_a_junction(tmp_path):
    path, state = build(tmp_path, MINE.format("", "wc ce", "")), tmp_path / "state.xml"
    with SumoAdapter(path, ["nc"], depart=0) as first:
        while not first.sumo.traci.vehicle.getLaneID("mine").startswith(":"):
            first.sumo.traci.simulationStep()
        first.sumo.traci.simulation.saveState(str(state))
        now = first.sumo.traci.simulation.getTime()
    adapter, _ = drive(path, **{"load-state": state, "begin": now, "step-length": 0.1})
    assert adapter.route[0].startswith(":") and adapter.route[1:] == ["ce_0"]


@pytest.mark.parametrize(("vehicle_class", "kind"), [("bus", Kind.VEHICLE), ("bicycle", Kind.CYCLIST)])
def test_a_vehicle_drives_on_the_lanes_of_its_own_class_and_past_its_stops(tmp_path, vehicle_class, kind):
    traffic = f'<vType id="own" vClass="{vehicle_class}" maxSpeed="9" desiredMaxSpeed="9" speedDev="0"/>'
    traffic += MINE.format('type="own"', "wc ce", '<stop lane="ce_0" endPos="12" duration="99"/>')
    adapter, steps = drive(build(tmp_path, traffic, edges=EDGES.format(f'allow="{vehicle_class}"')))
    assert adapter.route[::2] == ["wc_0", "ce_0"] and steps[0].scene.kind[0, 0] == kind


def test_a_vehicle_that_starts_parked_is_driven_off(tmp_path):
    parked = '<vehicle id="mine" depart="0" departPos="stop"><route edges="wc ce"/>'
    parked += '<stop lane="wc_0" endPos="12" duration="99" parking="true"/></vehicle>'
    assert drive(build(tmp_path, parked))[0].route[::2] == ["wc_0", "ce_0"]


def test_a_rerouter_does_not_take_the_ego_off_its_route(tmp_path):
    rerouter = '<rerouter id="r" edges="ce"><interval end="99"><destProbReroute id="left"/></interval></rerouter>'
    nodes = NODES.format("priority") + '<node id="f" x="55" y="0"/> <node id="g" x="25" y="50"/>'
    edges = EDGES.format("") + '<edge id="on" from="e" to="f"/> <edge id="left" from="e" to="g"/>'
    adapter, _ = drive(build(tmp_path, MINE.format("", "wc ce on", ""), nodes, edges, rerouter))
    assert adapter.observe()["agents"]["ego"][0] > 48


def test_a_vehicle_that_sumo_can_never_insert_is_not_waited_for_without_end(tmp_path):
    path = build(tmp_path, MINE.format("", straight_on(tmp_path), ""))
    with pytest.raises(InputError, match="no room for vehicle 'mine'"):
        SumoAdapter(path, vehicle="mine", step_length=1)


def test_a_train_is_refused_as_one(tmp_path):
    traffic = '<vType id="train" vClass="rail" length="20"/>' + MINE.format('type="train"', "wc", "")
    with pytest.raises(InputError, match="of class 'rail'; only road vehicles"):
        SumoAdapter(build(tmp_path, traffic, edges=EDGES.format('allow="rail"')), vehicle="mine")


@pytest.mark.parametrize(("model", "resolution"), [("LC2013", -1), ("SL2015", 0.8)])
@pytest.mark.parametrize("included", [False, True])
def test_sublanes_are_used_only_if_every_vehicle_type_allows_them(tmp_path, model, resolution, included):
    types = f'<vType id="own" laneChangeModel="{model}"/>'
    (tmp_path / "types.xml.gz").write_bytes(gzip.compress(f"<additional>{types}</additional>".encode()))
    additional = '<include href="types.xml.gz"/>' if included else types
    path = build(tmp_path, MINE.format('type="own"', "wc ce", ""), additional=additional)
    with SumoAdapter(path, vehicle="mine") as adapter:
        assert float(adapter.sumo.traci.simulation.getOption("lateral-resolution")) == resolution


def test_the_users_options_replace_ours_under_any_name(tmp_path):
    path = build(tmp_path, MINE.format("", "wc ce", ""))
    options = {"W": False, "--no-step-log": True, "no-duration-log": True, "X": "local", "num-clients": 1}
    options |= {"collision.action": "warn", "step-length": 0.5, "a": [tmp_path / "a.xml"], "c": path}
    with SumoAdapter(path, vehicle="mine", options=options) as adapter:
        names = ("no-warnings", "xml-validation", "collision.action", "step-length")
        assert [adapter.sumo.traci.simulation.getOption(name) for name in names] == ["false", "local", "warn", "0.5"]
    for options, cause in (({"num-clients": 2}, "wait for the others"), ({"mesosim": True}, "mesoscopic")):
        with pytest.raises(InputError, match=cause):
            SumoAdapter(path, vehicle="mine", options=options)


@pytest.mark.parametrize(
    ("letter", "stops", "gives_way"),
    [("s", True, True), ("o", False, True), ("g", False, True), ("O", False, False), ("G", False, False)],
)
def test_a_lights_letter_has_its_rule(tmp_path, letter, stops, gives_way):
    programme = f'<tlLogic id="c" type="static" programID="own"><phase duration="999" state="{letter * 4}"/></tlLogic>'
    path = build(tmp_path, MINE.format("", "wc ce", ""), NODES.format("traffic_light"), additional=programme)
    _, steps = drive(path, JointPlanner() if stops else IDM)
    rules, slowest = steps[0].scene.route.rules, min(step.scene.state[0, 0, 2] for step in steps)
    assert (rules.stop_sign.isfinite().item(), rules.give_way.isfinite().all().item()) == (stops, gives_way)
    assert (slowest < 0.4) == stops


# A ramp leaves the main road at its end, loops round, and passes beneath it.
LOOP = (
    '<node id="w" x="-120" y="0"/> <node id="c" x="0" y="0"/> <node id="n" x="-60" y="30"/>',
    """<edge id="main" from="w" to="c"/>
    <edge id="ramp" from="c" to="n" shape="0,0 15,-5 22,-20 15,-35 0,-40 -40,-40 -55,-33 -60,-20 -60,30"/>""",
)


def test_an_ego_beneath_an_earlier_road_of_its_route_is_not_put_back_on_that(tmp_path):
    with SumoAdapter(
        build(tmp_path, MINE.format('departPos="110"', "main ramp", ""), *LOOP), vehicle="mine"
    ) as adapter:
        driver, roads = Driver(adapter.lanes, adapter.route, planner=IDM), []
        while not adapter.arrived and len(roads) < 300:
            roads.append(adapter.sumo.traci.vehicle.getRoadID("mine"))
            adapter.follow(driver.step(**adapter.observe()))
    assert adapter.arrived and set(roads[roads.index("ramp") :]) == {"ramp"}


def test_a_road_that_meets_the_egos_and_also_bridges_it_is_seen_only_near_the_junction(tmp_path):
    traffic = '<trip id="above" from="main" to="main" depart="0" departPos="61">'
    traffic += '<stop lane="main_0" endPos="62" duration="99"/></trip>' + MINE.format("", "ramp", "")
    adapter, steps = drive(build(tmp_path, traffic, *LOOP))
    seen = ["above" in step.scene.frames[0].agent_ids for step in steps]
    assert seen[0] and not seen[-1] and not adapter.contacts


@pytest.mark.parametrize("height", [7, 0], ids=["with heights", "without"])
def test_a_car_that_stands_on_a_bridge_does_not_block_the_road_beneath(tmp_path, height):
    nodes = '<node id="w" x="-40" y="0" z="0"/> <node id="e" x="25" y="0" z="0"/>'
    nodes += "".join(
        f'<node id="{name}" x="0" y="{y}" z="{height}"/>' for name, y in (("s", -60), ("m", -20), ("n", 60))
    )
    edges = '<edge id="below" from="w" to="e"/> <edge id="ramp" from="s" to="m"/> <edge id="up" from="m" to="n"/>'
    traffic = '<trip id="above" from="up" to="up" depart="0" departPos="20">'
    traffic += '<stop lane="up_0" endPos="21" duration="99"/></trip>'
    traffic += '<trip id="coming" from="ramp" to="up" depart="0"/>' + MINE.format("", "below", "")
    traffic += '<person id="walker" depart="0" departPos="16"><walk edges="up" speed="0.5"/></person>'
    adapter, steps = drive(build(tmp_path, traffic, nodes, edges))
    assert {step.scene.frames[0].agent_ids for step in steps} == {("ego",)} and not adapter.contacts
