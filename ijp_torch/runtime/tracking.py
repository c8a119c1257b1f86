"""Using wandb without ever prompting for a login."""

import logging
import netrc
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlparse

_Run = TypeVar("_Run")
_log = logging.getLogger(__name__)


def project_name() -> str:
    """The wandb project that runs go to."""
    return os.environ.get("WANDB_PROJECT", "ijp-torch")


def go_offline_without_login() -> None:
    """Put wandb into offline mode, unless the user has chosen a mode or is logged in."""
    if "WANDB_MODE" not in os.environ and not _logged_in():
        os.environ["WANDB_MODE"] = "offline"
    if os.environ.get("WANDB_MODE") in ("offline", "disabled"):
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")


def start_run(start: Callable[[], _Run]) -> _Run:
    """Start a wandb run. If the server cannot be reached it starts offline, for `wandb sync` to send later."""
    import wandb

    try:
        return start()
    except wandb.Error as error:
        _log.warning("wandb cannot be used, so the run is logged offline: %s", error)
        wandb.teardown()
        os.environ["WANDB_MODE"] = "offline"
        return start()


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in filter(None, (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc")):
        try:
            return host in netrc.netrc(str(path)).hosts
        except (OSError, netrc.NetrcParseError):
            continue
    return False
