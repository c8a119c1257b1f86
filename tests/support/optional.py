import os
from importlib import import_module

import pytest


def require(name):
    """An optional package. Without it the test skips, except in CI."""
    return import_module(name) if os.environ.get("CI") else pytest.importorskip(name)
