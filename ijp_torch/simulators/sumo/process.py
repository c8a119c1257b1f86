"""SUMO as a child process that never outlives us."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.installation import program, require

_LOOPBACK = "127.0.0.1"
_PATIENCE = 120.0
"""A SUMO that does not answer for this long counts as dead [s]."""
_RETRY_PAUSE = 0.005
_DEFAULTS = {
    **dict.fromkeys(("--no-step-log", "--no-warnings", "--duration-log.disable"), "true"),
    # Validation is slow, and may fetch schemas from the internet.
    **dict.fromkeys(("--xml-validation", "--xml-validation.net", "--xml-validation.routes"), "never"),
    "--num-clients": "1",
}
_LAST_BYTES = 2**14
"""So much of the end of SUMO's messages is searched for an error."""


class SimulatorError(InputError):
    """SUMO refused its input, or died."""


class Sumo:
    """A running SUMO. Use `traci` inside `with sumo.talking():`, and `close` it or use it as a context manager."""

    def __init__(self, options: Sequence[str]) -> None:
        """Start it with some command-line options, and wait until it has loaded its files."""
        self._traci, binary = require("traci"), program("sumo")
        given = {name: value for name, _, value in (option.partition("=") for option in options)}
        if given.get("--num-clients", "1") != "1":
            raise InputError(
                "num-clients must be 1, since SUMO would wait for the others; `sumo.traci` is for your use"
            )
        if not given.get("--remote-port", "0").isdecimal() or int(given.get("--remote-port", 0)) >= 2**16:
            raise InputError(f"remote-port is {given['--remote-port']!r}; it must be the number of a port")
        arguments = [option for option in options if not option.startswith("--remote-port=")]
        arguments += [f"{name}={value}" for name, value in _DEFAULTS.items() if name not in given]
        with ExitStack() as stack:
            self._log = stack.enter_context(tempfile.TemporaryFile())
            group = stack.enter_context(_guarded_group())
            with _reserved_port(int(given.get("--remote-port", 0))) as port:
                self.process = subprocess.Popen(
                    [binary, *arguments, "--remote-port", str(port)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=self._log,
                    process_group=group,
                )
                stack.callback(self.process.wait)
                stack.callback(self.process.kill)
                self.traci = self._connect(port)
            # TraCI has no public way to time out, or to hang up on a peer that does not answer.
            stack.enter_context(self.traci._socket).settimeout(_PATIENCE)
            with self.talking():
                self.traci.simulation.getTime()
            self._resources = stack.pop_all()

    def _connect(self, port: int) -> Any:
        deadline = time.monotonic() + _PATIENCE
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(ConnectionRefusedError):
                return self._traci.connection.Connection(_LOOPBACK, port, None, None, False)
            time.sleep(_RETRY_PAUSE)
        raise SimulatorError(f"SUMO did not start: {self._last_words()}")

    @contextmanager
    def talking(self) -> Iterator[Any]:
        """The TraCI connection. Whatever goes wrong with it becomes a `SimulatorError`."""
        try:
            yield self.traci
        except self._traci.TraCIException as error:
            raise SimulatorError(f"SUMO refused a command: {error}") from error
        except (self._traci.FatalTraCIError, ConnectionError, TimeoutError) as error:
            raise SimulatorError(f"SUMO stopped: {self._last_words()}") from error

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1.0)
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
        said = " ".join(self._log.read().decode(errors="replace").split())
        said = said[said.index("Error:") :][:400] if "Error:" in said else said[-400:]  # Warnings may come before it.
        return said or ("it does not answer" if self.process.poll() is None else f"exit code {self.process.poll()}")

    def finish(self) -> None:
        """End it, but first let it complete the output files that its configuration asks for, if it still can."""
        with self._resources, suppress(SimulatorError, subprocess.TimeoutExpired):
            if self.process.poll() is None:
                with self.talking() as traci:
                    traci.close()
                self.process.wait(_PATIENCE)

    def close(self) -> None:
        """End it, whatever state it is in."""
        self._resources.close()

    def __enter__(self) -> "Sumo":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def _guarded_group() -> Iterator[int | None]:
    """A new process group, which is killed when we end, however we end. Ctrl-C does not reach it.

    Its leader waits on a pipe from us. On Windows there is none, and SUMO ends when its connection closes.
    """
    if os.name != "posix":
        yield None
        return
    with subprocess.Popen(["/bin/sh", "-c", "read _; kill -9 0"], stdin=subprocess.PIPE, process_group=0) as guard:
        yield guard.pid


@contextmanager
def _reserved_port(wanted: int) -> Iterator[int]:
    """A port on which SUMO can listen, and which the system meanwhile hands to no other process. 0 is any."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind((_LOOPBACK, wanted))
        except OSError as error:
            raise InputError(f"SUMO cannot listen on port {wanted}: {error.strerror}") from error
        yield holder.getsockname()[1]
