"""The base class of the servers under measurement, each with its own folder and loopback port."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Self

from harness import machine
from harness.client import Client, Form, Headers, Reply, basic

START_TIMEOUT_SECONDS = 600


class Server:
    """A server that runs for the length of a `with` block. Its folder is removed afterwards."""

    name: str
    introspection_path = "/introspect"
    keys_path = "/jwks"
    # The length of one warm-up run, for a server with a JIT compiler.
    warm_up_seconds = 0
    # Whether to suspend the server between its runs, because its background work would disturb the others.
    is_suspended_when_idle = False

    def __init__(self, release: Path, core: int | None) -> None:
        self.core, self.port = core, machine.free_port()
        self.origin = f"http://127.0.0.1:{self.port}"
        # Use the binary's folder: the system's temporary folder may be in memory, where a commit costs
        # nothing.
        self._scratch = tempfile.TemporaryDirectory(dir=release)
        self.folder = Path(self._scratch.name)
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._scratch.cleanup()

    def start(self) -> None:
        raise NotImplementedError

    def secret(self, client_id: str) -> str:
        raise NotImplementedError

    def token_path(self, client_id: str) -> str:
        return "/token"

    def launch(self, command: Sequence[str | Path], environment: Mapping[str, str], probe: str) -> None:
        """Starts the process, and returns once it answers a GET of the path `probe`."""
        pinning = [] if self.core is None else ["taskset", "-c", str(self.core)]
        log = self.folder / "log"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [*pinning, *command], cwd=self.folder, env=environment, stdout=output, stderr=output
            )
        self.pid, started = self._process.pid, time.monotonic()
        while self.get(probe).status not in range(200, 500):
            waited = time.monotonic() - started
            if self._process.poll() is not None or waited > START_TIMEOUT_SECONDS:
                raise RuntimeError(f"{self.name} did not start:\n{log.read_text()[-2000:]}")
            time.sleep(max(0.001, waited / 100))

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._signal(signal.SIGCONT)
            try:
                self._process.wait(30)
            except subprocess.TimeoutExpired:
                self._signal(signal.SIGKILL)
                self._process.wait()

    def suspend(self) -> None:
        if self.is_suspended_when_idle:
            self._signal(signal.SIGSTOP)

    @contextmanager
    def resumed(self) -> Iterator[None]:
        self._signal(signal.SIGCONT)
        try:
            yield
        finally:
            self.suspend()

    def credentials(self, client_id: str) -> dict[str, str]:
        return basic(client_id, self.secret(client_id))

    def get(self, path: str) -> Reply:
        with closing(Client(self.port)) as client:
            return client.get(path)

    def post(self, path: str, form: Form, headers: Headers) -> Reply:
        with closing(Client(self.port)) as client:
            return client.post(path, form, headers)

    def resident_bytes(self) -> int:
        rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in machine.process_tree(self.pid))
        return sum(int(rollup.partition("\nRss:")[2].split()[0]) * 1024 for rollup in rollups)

    def _signal(self, number: signal.Signals) -> None:
        """Signals the process and its children, because Keycloak's JVM is the child of a script."""
        if self._process and self._process.poll() is None:
            for pid in machine.process_tree(self.pid):
                with suppress(ProcessLookupError):
                    os.kill(pid, number)
