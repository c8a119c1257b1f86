"""Logins that wandb itself writes, with a made-up key in a scratch home. No run starts, and nothing connects."""

import os
import socket
import subprocess

import pytest
import wandb

from ijp_torch.runtime.tracking import go_offline_without_login

KEY, OWN_SERVER = "0" * 40, "https://wandb.example.invalid"


@pytest.fixture(autouse=True)
def scratch_home(monkeypatch, tmp_path):
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("this test connects to nothing")

    def only_git(command, *rest, start=subprocess.Popen, **options):
        """wandb asks git where it is. Its own service, which talks to the server, must not start."""
        return start(command, *rest, **options) if command[0] == "git" else refuse(command)

    wandb.teardown()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path), "WANDB_ERROR_REPORTING": "false"})
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(subprocess, "Popen", only_git)
    yield
    wandb.teardown()
    assert not attempts


def log_in(host=None):
    os.environ["WANDB_SILENT"] = "true"
    assert wandb.login(key=KEY, host=host, verify=False)
    wandb.teardown()
    del os.environ["WANDB_SILENT"]


def mode():
    go_offline_without_login()
    return os.environ.get("WANDB_MODE")


def test_without_a_login_wandb_goes_offline():
    assert mode() == "offline"


@pytest.mark.parametrize("host", [None, OWN_SERVER])
def test_after_a_login_nothing_is_forced(host):
    log_in(host)
    before = dict(os.environ)
    assert mode() is None and os.environ == before


def test_a_login_to_another_server_does_not_count():
    log_in()
    os.environ["WANDB_BASE_URL"] = OWN_SERVER
    assert mode() == "offline"


@pytest.mark.parametrize(("key", "expected"), [(KEY, None), ("not a key", "offline")])
def test_a_key_in_the_environment_counts_if_it_is_well_formed(key, expected):
    os.environ["WANDB_API_KEY"] = key
    assert mode() == expected


def test_a_chosen_mode_stays():
    os.environ["WANDB_MODE"] = "disabled"
    assert mode() == "disabled"
