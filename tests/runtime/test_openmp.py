import os
import subprocess
import sys

import pytest

from ijp_torch.runtime import openmp

SCRIPT = """
import time, torch
from ijp_torch.runtime import openmp

torch.set_num_threads(2)
openmp._SECONDS_BETWEEN_LOOKS, waited = 0, {"thread": 0.0}
openmp._seconds_without_a_core = lambda: dict(waited)
openmp.share_cores()
for more in (0, 100, 0):
    waited["thread"] += more
    openmp.share_cores()
    time.sleep(0.2)
    before = time.process_time() - time.thread_time()
    for _ in range(5):
        torch.ones(100_000).add_(1)
        time.sleep(0.03)
    print(time.process_time() - time.thread_time() - before)
"""


@pytest.mark.skipif(sys.platform != "linux" or not openmp.available() or openmp.core_count() < 2, reason="no spinning")
def test_idle_threads_stop_burning_cpu_while_cores_are_short_and_only_then():
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("OMP_", "GOMP_"))}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True)
    quiet, crowded, quiet_again = map(float, done.stdout.split())
    assert 2 * crowded < min(quiet, quiet_again)
