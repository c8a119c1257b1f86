import os
import re
import select
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ijp_torch import Driver, InputError, Kind, PlannerConfig, evaluate
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.simulators.sumo.adapter import SumoAdapter
from ijp_torch.simulators.sumo.installation import program
from ijp_torch.simulators.sumo.network import COLOURS, read_network
from tests.support.optional import require

require("traci")

NODES = """<nodes>
<node id="w" x="-40" y="0"/> <node id="e" x="25" y="0"/> <node id="n" x="0" y="60"/> <node id="s" x="0" y="-60"/>
<node id="c" x="0" y="0" type="{}"/>
</nodes>"""
EDGES = """<edges>
<edge id="wc" from="w" to="c" priority="1" speed="10" width="3.4"/>
<edge id="ce" from="c" to="e" priority="1" speed="10"/>
<edge id="nc" from="n" to="c" priority="2" numLanes="2"/> <edge id="cs" from="c" to="s" priority="2" numLanes="2"/>
</edges>"""
TRAFFIC = """<routes>
<vType id="bike" vClass="bicycle" length="1.7" width="0.6"/> <vType id="van" length="6" width="2.1"/>
<vehicle id="ego" depart="0" departLane="1" type="van"><route edges="nc cs"/></vehicle>
<vehicle id="rider" depart="0" type="bike"><route edges="nc cs"/></vehicle>
<person id="rider" depart="0"><walk edges="nc"/></person>
<vehicle id="mine" depart="1" departSpeed="8"><route edges="wc ce"/></vehicle>
</routes>"""
CONFIGURATION = """<configuration>
<input><net-file value="town.net.xml"/><route-files value="town.rou.xml"/></input>
<output><fcd-output value="positions.xml"/></output>
</configuration>"""


def build(folder, junction="priority", *options):
    for name, text in {"n.xml": NODES.format(junction), "e.xml": EDGES, "town.rou.xml": TRAFFIC}.items():
        (folder / name).write_text(text)
    (folder / "town.sumocfg").write_text(CONFIGURATION)
    command = [program("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "town.net.xml", "--xml-validation", "never"]
    subprocess.run([*command, "--tls.green.time", "5", *options], cwd=folder, check=True, capture_output=True)
    return folder / "town.net.xml"


@pytest.mark.parametrize("options", [[], ["--no-internal-links"], ["--lefthand"]])
@pytest.mark.parametrize("junction", ["priority", "priority_stop"])
def test_a_network_keeps_its_lanes_and_priorities(tmp_path, junction, options):
    network = read_network(build(tmp_path, junction, *options))
    (start, minor, end), major = (
        [network.lanes[name] for name in network.route(edges)] for edges in (["wc", "ce"], ["nc", "cs"])
    )
    assert start.speed_limit == 10 and start.width(5.0) == pytest.approx(3.4)
    assert np.allclose(minor.centre.points[[0, -1]], [start.centre.points[-1], end.centre.points[0]], atol=0.15)
    assert minor.give_way and minor.stop_sign == (junction == "priority_stop")
    assert not any(lane.give_way or lane.stop_sign for lane in major)
    kerb = network.lanes["nc_0"]
    assert (kerb.left_neighbour, kerb.right_neighbour)[:: -1 if "--lefthand" in options else 1] == ("nc_1", None)


def test_the_ego_waits_for_sumos_light_and_is_where_sumo_records_it(tmp_path):
    build(tmp_path, "traffic_light")
    with SumoAdapter(tmp_path / "town.sumocfg", vehicle="mine", step_length=0.25) as adapter:
        driver = Driver(adapter.lanes, adapter.route, planner=IdmPlanner(PlannerConfig()))
        (before, connector, _), seen = adapter.route, []
        lights = adapter.sumo.traci.trafficlight
        place = [via for ((_, _, via),) in lights.getControlledLinks("c")].index(connector)
        while not adapter.arrived and len(seen) < 100:
            seen.append(adapter.observe())
            letter = lights.getRedYellowGreenState("c")[place]
            assert seen[-1]["lights"][connector] == COLOURS[letter]
            assert adapter.lanes[connector].signal(seen[-1]["time"] - 0.25) == COLOURS[letter]
            adapter.follow(driver.step(**seen[-1]))
        assert adapter.arrived and not adapter.contacts
    assert adapter.sumo.process.returncode == 0

    line = adapter.lanes[before].centre.points[-1, 0]
    crossing = next(now for now in seen if now["agents"]["ego"][0] + 2.5 > line)
    assert seen[0]["lights"][connector] == "red" and crossing["lights"][connector] == "green"
    assert seen[0]["sizes"]["vehicle:ego"] == (6, 2.1)
    assert (seen[0]["kinds"]["rider"], seen[0]["kinds"]["person:rider"]) == (Kind.CYCLIST, Kind.PEDESTRIAN)
    assert seen[0]["agents"]["rider"][3] == pytest.approx(-np.pi / 2, abs=0.3)
    recorded = ElementTree.parse(tmp_path / "positions.xml").findall(".//vehicle[@id='mine']")
    fronts = [now["agents"]["ego"][0] + 2.5 for now in seen]
    assert [float(row.get("x")) for row in recorded][: len(seen)] == pytest.approx(fronts, abs=0.05)


def test_the_manuals_example_drives_to_the_end(tmp_path, monkeypatch):
    build(tmp_path)
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "sumo.md").read_text(encoding="utf-8")
    (example,) = re.findall("```python\n(.*?)```", page, re.DOTALL)
    exec(example.replace('"west_in", "east_out"', '"wc", "ce"'), names := {})
    assert names["sumo"].arrived and not names["sumo"].contacts


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("absent.sumocfg", {"vehicle": "mine"}, "no such file"),
        ("cut.sumocfg", {"vehicle": "mine"}, "not a SUMO configuration"),
        ("cut.net.xml", {"route": ["wc"]}, "SUMO (stopped|did not start).*cut.net.xml"),
        ("town.net.xml", {}, "either a `route`"),
        ("town.net.xml", {"route": ["wc", "nowhere"]}, "no edge 'nowhere'"),
        ("town.net.xml", {"route": ["ce", "wc"]}, "no lane leads from edge 'ce'"),
        ("town.net.xml", {"route": ["wc"], "options": {"no-such-option": 1}}, "no-such-option"),
        ("town.sumocfg", {"vehicle": "nobody", "options": {"end": 3}}, "no vehicle 'nobody'"),
    ],
)
def test_bad_input_is_named(tmp_path, file, arguments, cause):
    (tmp_path / "cut.net.xml").write_bytes(build(tmp_path).read_bytes()[:2000])
    (tmp_path / "cut.sumocfg").write_text(CONFIGURATION[:50])
    with pytest.raises(InputError, match=cause):
        SumoAdapter(tmp_path / file, **arguments)


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    network = build(tmp_path)
    monkeypatch.setitem(sys.modules, "traci", None)
    for use in (lambda: SumoAdapter(network, ["wc"]), lambda: evaluate("interaction")):
        with pytest.raises(InputError, match=re.escape("pip install '.[sim]'")):
            use()


@pytest.mark.skipif(not hasattr(os, "pidfd_open"), reason="needs Linux")
def test_a_sumo_that_hangs_still_ends_when_its_parent_is_killed(tmp_path):
    script = (
        "import signal, sys; from ijp_torch.simulators.sumo.process import Sumo; sumo = Sumo(['-n', sys.argv[1]]); "
        "sumo.process.send_signal(signal.SIGSTOP); print(sumo.process.pid, flush=True); input()"
    )
    command = [sys.executable, "-c", script, build(tmp_path)]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent,
        os.fdopen(os.pidfd_open(int(parent.stdout.readline()))) as sumo,
    ):
        assert not select.select([sumo], [], [], 0)[0]
        parent.kill()
        assert select.select([sumo], [], [], 30)[0]
