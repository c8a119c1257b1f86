import re
import subprocess
import sys
from pathlib import Path

import pytest

import ijp_torch

ROOT = Path(__file__).parents[1]


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    )


def test_the_planner_loads_no_training_or_drawing_library():
    loaded = loaded_by("from ijp_torch import AgentFormer, JointPlanner, load_checkpoint, make_scene, read_scenario")
    assert "torch" in loaded and loaded.isdisjoint({"lightning", "wandb", "matplotlib", "qpth", "theseus"})


def test_help_answers_without_torch():
    assert "torch" not in loaded_by("from ijp_torch.cli.main import main; main(['--help'])")


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert all(getattr(ijp_torch, name).__doc__ and f"`{name}" in manual for name in ijp_torch.__all__)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        names = {}
        exec(example, names)
        if "predictor" in names:
            assert any(
                parameter.grad is not None and parameter.grad.any() for parameter in names["predictor"].parameters()
            )
