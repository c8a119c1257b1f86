import json

import pytest

from ijp_torch.cli.main import main
from tests.support.files import DOCUMENT


@pytest.fixture
def ijp(capfd):
    """Runs a command, and returns its JSON if it was asked for."""

    def run(*words):
        capfd.readouterr()
        status, printed = main([str(word) for word in words]), capfd.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out) if "--json" in words else printed.out

    return run


@pytest.fixture
def refusal(capfd):
    """Runs a command that must fail as a user's error does, and returns its last line."""

    def run(*words):
        capfd.readouterr()
        status, printed = main([str(word) for word in words]), capfd.readouterr()
        assert status == 2 and printed.out == "" and printed.err.count("\n") == 1, printed.err
        return printed.err

    return run


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "scene.xml"
    path.write_text(DOCUMENT, encoding="utf-8")
    return path
