import subprocess
import sys

SCRIPT = """
import inspect
from multiprocessing.spawn import get_preparation_data
from ijp_torch.evaluation.workers import usable_workers

with usable_workers([], 2):
    inspect.getmodule(inspect.currentframe())
    print([key for key in get_preparation_data("worker") if key.startswith("init_main")])
print(__file__.endswith("script.py"))
"""


def test_hiding_the_script_from_workers_leaves_inspect_working(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == "[]\nTrue\n", done.stderr
