import os
from importlib import import_module

import pytest


def require(name):
    """An optional package. Without it the test skips, unless `.ci/run` has promised it."""
    return import_module(name) if os.environ.get("IJP_TEST_EXTRAS") else pytest.importorskip(name)
