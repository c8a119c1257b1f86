"""The pair is traced here.

The default compiler takes minutes for the predictor, so `benchmarks/steps.py` checks what it makes.
"""

import subprocess
import sys

from tests.support import compiled_pair


def test_one_graph_gives_the_same_plans_and_gradients_whatever_the_scenes_hold():
    done = subprocess.run([sys.executable, compiled_pair.__file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert int(done.stdout) == 1, "the number of graphs"
