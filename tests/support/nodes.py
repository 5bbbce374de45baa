"""Other hosts for a test: real kernels on loopback, each with a store, a folder and a key of its own."""

import getpass
import os
import shlex
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from famke.admin import control
from famke.config import hosts, keys
from support import sshd
from support.processes import eventually
from support.shells import BIN


class Node:
    def __init__(self, name, root):
        self.name, self.home, self.folder = name, root / f"{name}-store", root / f"{name}-work"
        self.folder.mkdir()
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.process = None
        caller = os.environ["ESTHER_HOME"]
        self.key = keys.own_pair(str(self.home))[0].hex()
        keys.trust(str(self.home), keys.own_pair(caller)[0].hex())
        hosts.add(caller, name, hosts.parse(self.address, self.key))
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            [os.path.join(BIN, "famke"), "serve", "--listen", self.address, "--name", self.name],
            cwd=self.folder,
            env={**os.environ, "ESTHER_HOME": str(self.home)},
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


@contextmanager
def through_ssh(root, *names):
    """Give hosts by name, which are reached through one sshd. Each has a store, and a folder to log in to."""
    log, made = root / "sshd.log", {}
    with subprocess.Popen([*sshd.configure(root, "alias"), "-E", log]) as server:
        try:
            os.environ["FAMKE_SSH"] = shlex.join(["ssh", "-F", str(root / "ssh_config")])
            for name in names:
                host = made[name] = SimpleNamespace(home=root / f"{name}-store", folder=root / f"{name}-work")
                host.folder.mkdir()
                login = [f"{key}={value}" for key, value in os.environ.items() if key.startswith(("FAMKE_", "ESTHER_"))]
                login += [f"ESTHER_HOME={host.home}", f"HOME={host.folder}", os.path.join(BIN, "famke")]
                entry = hosts.parse(f"ssh://{getpass.getuser()}@alias", shlex.join(["env", *login]))
                hosts.add(os.environ["ESTHER_HOME"], name, entry)
            eventually(lambda: log.exists() and "listening" in log.read_text())
            yield made
        finally:
            for home in os.environ["ESTHER_HOME"], *[host.home for host in made.values()]:
                control.stop(str(home))
            server.kill()
