"""Using wandb without ever prompting for a login."""

import inspect
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_Run = TypeVar("_Run")
_log = logging.getLogger(__name__)


def project_name() -> str:
    """The wandb project that runs go to."""
    return os.environ.get("WANDB_PROJECT", "ijp-torch")


def go_offline_without_login() -> None:
    """Put wandb into offline mode, unless the user has chosen a mode or is logged in."""
    if "WANDB_MODE" not in os.environ and not logged_in():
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


def use_artifact(run: Any, name: str) -> None:
    """Tell wandb that a run starts from a model. Offline it cannot be told, and the run's config alone names it."""
    if run.offline or run.disabled:
        return
    try:
        run.use_artifact(name)
    except Exception as error:  # the model is at hand, so no trouble of wandb's may fail the run
        _log.warning("the wandb run is not linked to the artifact %s: %s", name, error)


def logged_in() -> bool:
    """Whether wandb finds credentials for the server that it would use. The server is not asked."""
    import wandb

    if wandb.run is not None:
        return True
    # In another mode wandb does not look, and unless silent it asks the server for a name to greet.
    with _environment(WANDB_MODE="online", WANDB_SILENT="true", WANDB_ERROR_REPORTING="false"):
        try:
            if "prompt" in inspect.signature(wandb.login).parameters:
                return wandb.login(prompt=False, verify=False)
            return bool(wandb.api.api_key or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"))  # older releases' way
        except wandb.Error as error:
            _log.warning("wandb cannot use its login, so the run is logged offline: %s", error)
            return False
        finally:
            wandb.teardown()  # or it would keep the settings that it has just read


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)
