import numpy as np
import pytest
from PIL import Image


def test_plan_starts_at_the_files_own_ego_in_its_coordinates(ijp, file, tmp_path):
    plan = ijp("plan", file, "--plot", tmp_path / "new" / "plan.png", "--json")
    assert (plan["status"], plan["ego_id"], plan["ego"][0]) == ("ok", "9", [-20, 0, 8, 0])
    assert plan["times"] == pytest.approx(0.15 * np.arange(21)) and np.shape(plan["ego"]) == (21, 4)
    assert (
        plan["agents"]["7"] == [[40, pytest.approx(3.6)]] * 21
        and plan["classes"][0]["modes"].keys() == plan["agents"].keys()
    )
    assert len(Image.open(tmp_path / "new" / "plan.png").getcolors(10**6)) > 50


@pytest.mark.parametrize("name", ["ijp", "idm", "ijp@configs/guided.yaml"])
def test_a_plan_is_explained(ijp, file, tmp_path, name):
    words = ("plan", file, "--ego", "5", "--planner", name, "--explain")
    classes = ijp(*words, "--json")["classes"]
    assert all(sum(own["terms"].values()) == pytest.approx(own["cost"], rel=1e-5) for own in classes)
    assert all({"constraint", "agent", "time"} <= row.keys() for own in classes for row in own["binding"])
    assert classes[0]["name"].startswith("own lane") and "What binds" in ijp(*words, "--plot", tmp_path / "plan.svg")
    assert f"chosen: {classes[0]['name']}" in (tmp_path / "plan.svg").read_text()


def test_where_the_own_ego_does_not_exist_another_is_chosen(ijp, file):
    plan = ijp("plan", file, "--time", "2", "--json")
    assert (plan["ego_id"], plan["times"][0], plan["ego"][0][0]) == ("5", 2.0, 20.0)


@pytest.mark.parametrize(
    "name", ["non-ec-mpc", "tpp", "idm", "log", "tests.support.plugins:Coast", "ijp@configs/paper.yaml"]
)
def test_every_planner_plans(ijp, file, name):
    plan = ijp("plan", file, "--ego", "5", "--planner", name, "--json")
    assert plan["status"] == "ok" and plan["ego"][-1][0] == pytest.approx(39, abs=7)


def test_names_from_a_file_stay_text(ijp, file, tmp_path):
    file.write_text(file.read_text().replace('id="5"', r'id="[/b]$\x$"'))
    assert r"[/b]$\x$" in ijp("inspect", file)
    assert "Plan for 9: ok" in ijp("plan", file, "--plot", tmp_path / "plan.svg")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--ego", "404"], "no track '404'"),
        (["--ego", "5", "--time", "99"], "no state at time 99 s"),
        (["--time", "soon"], "--time: 'soon' is not a number"),
        (["--planner", "best"], "no planner 'best'"),
        (["--planner", "ijp@absent.yaml"], "absent.yaml: No such file"),
        (["--checkpoint", "README.md"], "README.md: not a checkpoint"),
        (["--plot", "plan.txt"], "plan.txt: a picture's name"),
        (["--plot", "README.md/plan.png"], "README.md: cannot be made a folder"),
    ],
)
def test_a_users_error_is_one_line_that_names_the_cause(refusal, file, words, cause):
    assert cause in refusal("plan", file, *words)


def test_a_missing_file_is_named(refusal):
    assert "absent.xml: No such file" in refusal("inspect", "absent.xml", "--json")
