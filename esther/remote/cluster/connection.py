"""The shell's end: a gateway process, started on first need, and one socket to it for each job.

Closing a job's socket is all that it takes to cancel the job, so Ctrl-C and the shell's death both do.
"""

from __future__ import annotations

import os
import signal
import socket
import sys
from contextlib import suppress
from importlib.util import find_spec

from msgspec import msgpack

from esther.effects.context import Context, Service, reporting
from esther.remote.cluster import wire
from esther.system.interface import STDERR, STDIN, STDOUT, Launch
from esther.system.waiting import READABLE, WRITABLE
from famke.config import settings
from famke.config.installation import shipped_runner
from famke.errors import FamkeError
from famke.signals.handlers import uninterrupted
from famke.wire.frame_socket import FrameSocket
from store.model.notation import quote
from store.model.values import Raised, failure

_SECONDS_TO_LEAVE = 2
_UNCERTAIN = "\nthe action is not run again; it may have had none, some or all of its effect"


class Gateway(Service):
    """Dask reads its settings once, so a change to them takes a new gateway. The old one ends with its last job."""

    def __init__(self, context: Context) -> None:
        if shipped_runner():
            raise failure("cluster", "A cluster needs Dask, which is not sent to a host; install Esther there")
        if find_spec("distributed") is None:
            command = f"{sys.executable} -m pip install 'dask[distributed]'"
            raise failure(
                "cluster", f"A cluster needs Dask, the extra `cluster`, which is not installed\nrun {command}"
            )
        try:
            settings.reply_bytes()
        except FamkeError as error:
            raise failure("argument", str(error)) from None
        self._system, self._settings = context.system, _dask_settings(context)
        self._replaced = context.service(Gateway)
        self._control, theirs = socket.socketpair()
        with theirs, open(os.devnull, "wb") as nowhere, reporting("start", sys.executable), uninterrupted():
            environment = self._system.processes.environment()
            log = STDERR if environment.get("ESTHER_DEBUG") else nowhere.fileno()
            descriptors = {STDIN: theirs.fileno(), STDOUT: log, STDERR: log}
            arguments = [sys.executable, "-P", "-m", "esther.workers.dask_gateway"]
            self._process = self._system.processes.spawn(
                Launch(sys.executable, arguments, environment, descriptors, group=0)
            )
            context.services[Gateway] = self

    @staticmethod
    def of(context: Context) -> Gateway:
        found = context.service(Gateway)
        if found and found._settings == _dask_settings(context) and not found._ends_within(0):
            return found
        return Gateway(context)

    def connect(self) -> FrameSocket:
        ours, theirs = socket.socketpair()
        with theirs, suppress(ConnectionError):  # Its loss shows when the job is used.
            socket.send_fds(self._control, [b"."], [theirs.fileno()])
        return FrameSocket(ours, is_limited=False)

    def _ends_within(self, seconds: float) -> bool:
        """It never writes to this socket, so all that can be read is its end."""
        return bool(self._system.files.poll([(self._control.fileno(), READABLE)], seconds))

    def close(self) -> None:
        with self._control, suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)
            if not self._ends_within(_SECONDS_TO_LEAVE):
                self._system.processes.kill(self._process, signal.SIGKILL)
            self._system.processes.wait(self._process, block=True)
        if self._replaced:
            self._replaced.close()


def _dask_settings(context: Context) -> dict[str, str]:
    environment = context.system.processes.environment()
    return {name: value for name, value in environment.items() if name.startswith("DASK_") or name == "FAMKE_REPLY_MB"}


class Conversation:
    """One job on a cluster. It is made once the cluster has a worker. Pieces are answered in any order.

    If the job is a `part` of a flow, a failure of the cluster names that.
    """

    def __init__(self, context: Context, cluster: wire.Cluster, setup: bytes, part: str = "") -> None:
        self._waiter, self._cluster = context.waiter, cluster
        self._socket = Gateway.of(context).connect()
        self.descriptor = self._socket.descriptor
        self._prefix, self._warning = f"The part {quote(part)} failed: " if part else "", ""
        self.slots = 0
        try:
            self.send(wire.Job(cluster, setup))
            while not self.slots:
                self._waiter.until_ready(self.descriptor, READABLE)
                self.poll()
        except BaseException:
            self.close()
            raise

    def send(self, message: wire.Job | wire.Piece) -> None:
        if isinstance(message, wire.Piece) and message.acts:
            self._warning = _UNCERTAIN
        self._socket.send(msgpack.encode(message))
        while self._socket.unsent:
            self._waiter.until_ready(self.descriptor, WRITABLE)
            self._socket.flush()

    def poll(self) -> wire.Done | None:
        """Return an answer if one has come. If none has, `descriptor` becomes readable when one may have."""
        while True:
            match None if (frame := self._socket.take()) is None else wire.decoded(frame):
                case wire.Done() as done:
                    return done
                case wire.Capacity(slots):
                    self.slots = slots
                case wire.Failed(reason):
                    raise self._failure(reason)
                case None if not self._socket.fill():
                    if self._socket.has_ended:
                        hint = "with ESTHER_DEBUG=1, a new shell shows Dask's own messages"
                        raise self._failure(f"The process that talks to {self._cluster.address} has ended\n{hint}")
                    return None

    def ask(self, piece: wire.Piece) -> wire.Done:
        self.send(piece)
        while (done := self.poll()) is None:
            self._waiter.until_ready(self.descriptor, READABLE)
        return done

    def _failure(self, reason: str) -> Raised:
        return failure("cluster", self._prefix + reason + self._warning)

    def close(self) -> None:
        self._socket.unsent.clear()  # An action whose sending was interrupted must not start.
        self._socket.close()
