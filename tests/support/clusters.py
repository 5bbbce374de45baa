"""A real Dask scheduler and workers, each a process of its own. Every port, the HTTP ones too, is on loopback."""

import json
import os
import subprocess
import sys
from contextlib import suppress

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, *options):
        self.folder, self.options, self.processes = folder, [str(option) for option in options], []
        self.file = os.path.join(folder, "scheduler.json")
        self.scheduler = self._start("scheduler", "Scheduler at:", "--port", "0", "--scheduler-file", self.file)
        self.address = None
        while self.address is None:
            assert self.scheduler.poll() is None
            with suppress(OSError, ValueError), open(self.file) as file:
                self.address = json.load(file)["address"]

    def add_worker(self, threads=1, prelude="", python=sys.executable):
        """Return its process once it has joined. It has no store, and no nanny to start it again."""
        options = ["--no-nanny", "--nthreads", str(threads), "--memory-limit", "0", "--local-directory", self.folder]
        return self._start("worker", "Registered to:", self.address, *options, prelude=prelude, python=python)

    def _start(self, role, ready, *options, prelude="", python=sys.executable):
        program = f"{prelude}\nfrom distributed.cli.dask_{role} import main; main()"
        environment = {name: value for name, value in os.environ.items() if not name.startswith("ESTHER")}
        path = os.path.join(self.folder, f"{role}-{len(self.processes)}.log")
        with open(path, "wb") as log:
            process = subprocess.Popen(
                [python, "-c", program, *map(str, options), *LOOPBACK, *self.options],
                cwd=self.folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            )  # fmt: skip
        self.processes.append(process)
        with open(path) as log:
            text = ""
            while ready not in (text := text + log.read()):
                with suppress(subprocess.TimeoutExpired):
                    raise AssertionError(f"the {role} ended with {process.wait(0.02)}\n{text}{log.read()}")
        return process

    def log_of(self, worker):
        with open(os.path.join(self.folder, f"worker-{self.processes.index(worker)}.log")) as log:
            return log.read()

    def close(self):
        for process in reversed(self.processes):
            process.kill()
            process.wait()

    def workers(self):
        return [process for process in self.processes[1:] if process.poll() is None]
