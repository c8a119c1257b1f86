import os
from pathlib import Path

import jaxtyping
import pytest
from hypothesis import settings

from tests.support import typecheck  # noqa: F401  (jaxtyping looks it up as an attribute)

os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.register_profile("long", deadline=None, database=None, max_examples=1000)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Tests neither see nor fill the user's caches."""
    for name in ("IJP_CACHE", "WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp(name))
    os.environ.pop("NUPLAN_MAPS_ROOT", None)


@pytest.fixture(autouse=True)
def shapes_checked(request):
    """Checking shapes makes a plan three times as slow, so it is left to the tests of the checked packages."""
    checked = request.path.parent.name in ("world", "prediction", "planning", "guided")
    jaxtyping.config.update("jaxtyping_disable", not checked or bool(request.node.get_closest_marker("many_plans")))


@pytest.fixture(scope="session")
def recordings():
    """The folder of third-party test data. Without it tests skip, except in CI."""
    folder = Path(os.environ.get("IJP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no test data in {folder}; set IJP_TEST_DATA")
    return folder
