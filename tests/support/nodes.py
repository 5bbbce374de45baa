"""Other hosts for a test: real kernels on loopback, each with a store, a folder and a key of its own."""

import os
import signal
import socket
import subprocess
from contextlib import suppress

from famke.admin import control
from famke.config import hosts, keys, trusted
from support.shells import BIN

TESTS = os.path.dirname(os.path.dirname(__file__))


class Node:
    def __init__(self, name, root, runner=None):
        self.options = ["--runner", runner] if runner else []
        self.name, self.home, self.folder = name, root / f"{name}-store", root / f"{name}-work"
        self.folder.mkdir()
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.process = None
        caller = os.environ["ESTHER_HOME"]
        self.key = keys.own_pair(str(self.home))[0].hex()
        trusted.trust(str(self.home), keys.own_pair(caller)[0].hex())
        hosts.add(caller, name, hosts.parse(self.address, self.key))
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            [os.path.join(BIN, "famke"), "serve", "--listen", self.address, "--name", self.name, *self.options],
            cwd=self.folder,
            env={**os.environ, "ESTHER_HOME": str(self.home), **({"PYTHONPATH": TESTS} if self.options else {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self.process.stdout.readline().startswith(b"listening")

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.process.stdout.close()

    def stop(self):
        if self.process.poll() is None:
            control.stop(str(self.home))
        self.kill()
