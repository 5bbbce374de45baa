"""The kernel: it serves each request itself or forwards it to another host, and decides when to exit.

It runs no user code and waits only in its loop, so its heartbeats stay regular whatever the processes do.
Rights follow the direction of a link: a host that we called may use channels, and nothing else.
A caller with limited rights may ask only for what `limited.py` names, and only of this host.
A kernel that is stopping first frees its address for a new one, and ends its links once its processes are dead.
"""

import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakValueDictionary

from msgspec.structs import replace

from famke.config import rights, settings
from famke.config.address import AddressLock
from famke.errors import FamkeError
from famke.kernel import limited
from famke.kernel.channels import Channels
from famke.kernel.log import Log
from famke.kernel.network import Network
from famke.kernel.processes import Processes
from famke.kernel.routing import Router
from famke.signals.termination import KILL_SECONDS
from famke.transport.loop import Loop, SocketTransport
from famke.wire import names, protocol
from famke.wire.circuit import Circuit
from famke.wire.link import Link
from famke.wire.protocol import HEARTBEAT_SECONDS, HOST, LOCALHOST, VERSION, Caller, Hello, Message
from famke.worker.fork_channel import ForkChannel

_SHUTDOWN_SECONDS = KILL_SECONDS + 1
_AboutJobs = protocol.ListJobs | protocol.ReadJob
_Addressed = _AboutJobs | protocol.Spawn | protocol.Monitor | protocol.Kill | protocol.GetStatus | protocol.Connect


class Kernel:
    def __init__(self, home: str, runner: str, lock: AddressLock, fork_server: ForkChannel) -> None:
        self.stop_reason: str | None = None
        self.has_failed = False
        self._home = home
        self._lock = lock
        self._user = rights.local_caller()
        self._idle_seconds = settings.idle_seconds()
        self._hello = Hello(VERSION, names.new_node(), socket.gethostname())
        self._loop = Loop()
        self._locals: set[Link] = set()
        self._heirs = WeakValueDictionary[str, Link]()
        self._served: protocol.ProcessEnv | None = None
        self._busy_at = time.monotonic()
        self._exit_by = float("inf")
        timeout = settings.timeout_seconds()
        self._log = Log(self._loop, home)
        self._processes = Processes(self._loop, home, fork_server, timeout, self._add_link, self._fail, self._log)
        self._network = Network(
            self._loop, home, runner, timeout, lambda: self._hello, self._handle_request, self._processes.abort_those_of
        )
        self._network.on_stranger = self._log.stranger
        self._channels = Channels()
        self._router = Router(self._hello.node, self._channels, self._network.links)
        self._listener = _listen_on(lock.address.socket)
        self._loop.watch(self._listener.fileno(), self._admit)

    def listen(self, request: protocol.Listen) -> str:
        """Take calls over TCP, under a name, and return the address."""
        env = {os.fsdecode(name): os.fsdecode(value) for name, value in request.environment.env.items()}
        limits = settings.key_limits(env)
        address = self._network.listen(request.address)
        self._network.limits = self._processes.limits = limits
        self._served = request.environment
        self._rename(request.name)
        return address

    def serve(self, told_to_stop: Callable[[], bool]) -> None:
        next_tick = time.monotonic() + HEARTBEAT_SECONDS
        while self.stop_reason is None or (self._processes and time.monotonic() < self._exit_by):
            now = time.monotonic()
            if now >= next_tick:
                next_tick = now + HEARTBEAT_SECONDS
                self._tick()
            self._loop.turn(next_tick - now)
            if told_to_stop():
                self._stop(f"The kernel on {HOST} was stopped by a signal")
        self._loop.turn(0)
        self._log.close()
        self._network.close(self.stop_reason)
        for link in list(self._locals):
            link.disconnect(self.stop_reason)

    # Links

    def _admit(self) -> None:
        try:
            self._add_link(self._listener.accept()[0]).link.on_act_for = self._take_from_bridge
        except BlockingIOError:
            pass
        except OSError:
            self._loop.forget(self._listener.fileno())  # Descriptors have run out. The next tick tries again.

    def _add_link(self, end: socket.socket) -> SocketTransport:
        transport = SocketTransport(self._loop, end, LOCALHOST, self._hello)
        transport.link.caller = self._user
        transport.link.on_request = self._handle_request
        transport.link.on_end = self._locals.discard
        self._locals.add(transport.link)
        self._busy_at = time.monotonic()
        return transport

    def _take_from_bridge(self, link: Link, caller: Caller) -> None:
        self._locals.remove(link)
        self._network.add_caller(link, caller)

    def _rename(self, name: str) -> None:
        self._hello = replace(self._hello, name=name)
        for link in self._locals:
            link.send_control(self._hello)

    # Requests

    def _handle_request(self, circuit: Circuit, request: Message) -> None:
        self._network.refresh(circuit)
        if not circuit.is_open:
            return
        try:
            self._dispatch(circuit, request)
        except FamkeError as error:
            self._log.refusal(circuit.link, str(error), request.line if isinstance(request, protocol.Spawn) else "")
            circuit.close(str(error))

    def _dispatch(self, circuit: Circuit, request: Message) -> None:
        is_local, caller = circuit.link in self._locals, circuit.link.caller
        if caller.owner:
            limited.check(caller, request)
        match request:
            case _ if self.stop_reason is not None:
                circuit.close(self.stop_reason)
            case protocol.Attach():
                self._router.attach(circuit, request)
            case protocol.Locate():
                self._router.locate(circuit, request)
            case protocol.Create(key) if is_local:
                self._channels.create(circuit, key)
            case _ if not circuit.link.may_command:
                raise FamkeError(f"The kernel on {HOST} lets a host that it called, or another user, use only channels")
            case _ if isinstance(request, _Addressed) and not self._is_for_us(caller, request):
                if caller.owner:
                    raise limited.refusal(caller, f"reach {request.host} through the kernel")
                self._log.request(circuit.link, request, request.host)
                onward = replace(request, within=b"") if isinstance(request, protocol.Spawn) else request
                circuit.extend(self._network.call(request.host, circuit.link), replace(onward, host=LOCALHOST))
            case protocol.Spawn():
                environment = self._served if caller.owner else request.environment or self._served
                self._processes.spawn(circuit, replace(request, environment=environment))
            case protocol.Monitor(serial=serial):
                self._processes.monitor(circuit, serial)
            case protocol.Kill(serial=serial):
                self._log.request(circuit.link, request)
                self._processes.kill(circuit, serial)
            case protocol.ListJobs() | protocol.ReadJob():
                self._log.request(circuit.link, request)
                self._processes.jobs.answer(circuit, request)
            case protocol.GetStatus():
                circuit.answer(protocol.Status(self._hello.name, os.getpid(), self._processes.describe(caller)))
            case protocol.Connect(name=name):
                self._log.request(circuit.link, request)
                self._channels.connect(circuit, name)
            case protocol.Publish() if is_local:
                self._channels.publish(circuit, request)
            case protocol.Listen() if is_local:
                self._listen_for(circuit, request)
            case protocol.Join(key) if is_local:
                self._heirs[key] = circuit.link
                circuit.close()
            case protocol.Split(key, numbers) if is_local and (heir := self._heirs.pop(key, None)) and not heir.ending:
                circuit.close()
                circuit.link.give([-number for number in numbers], heir)
            case protocol.Stop() if is_local:
                self._stop(reason := f"The kernel on {HOST} was stopped")
                self._network.cancel_calls(reason.replace(HOST, LOCALHOST))
            case _:
                raise FamkeError(f"The kernel on {HOST} does not take {type(request).__name__} from there")

    def _is_for_us(self, caller: Caller, request: _Addressed) -> bool:
        if request.host == LOCALHOST:
            return True
        if isinstance(request, protocol.Monitor | protocol.Kill) and self._processes.knows(caller, request.serial):
            return True
        is_our_name = request.host == self._hello.name
        if caller.owner:  # It is to learn nothing of the inventory.
            return is_our_name
        return self._network.is_local(request.host) or (is_our_name and not self._network.knows(request.host))

    def _listen_for(self, circuit: Circuit, request: protocol.Listen) -> None:
        """Listen for as long as a `famke serve` lives that found us running."""

        def stop_listening() -> None:
            self._network.stop_listening(f"The host {HOST} has stopped serving")
            self._served = None
            self._rename(socket.gethostname())

        accepted = protocol.Accepted(self.listen(request))
        self._loop.soon(lambda: circuit.send(accepted))  # By then, every client has been sent the new name.
        circuit.on_close(stop_listening)

    # Time

    def _tick(self) -> None:
        self._network.tick()
        self._processes.tick()
        self._channels.confirm_arrivals()
        if self.stop_reason is not None:
            return
        self._loop.watch(self._listener.fileno(), self._admit)
        is_wanted = os.path.isdir(self._home) and self._lock.is_held() and os.path.exists(self._lock.address.socket)
        if not is_wanted:
            self._lock.release()  # Connected clients may finish, but new ones must start a new kernel.
        if self._locals or self._processes or self._network.is_called:
            self._busy_at = time.monotonic()
        elif not is_wanted or time.monotonic() - self._busy_at >= self._idle_seconds:
            self._stop(f"The kernel on {HOST} has left")

    def _fail(self, reason: str) -> None:
        self.has_failed = self.stop_reason is None
        self._stop(reason)

    def _stop(self, reason: str) -> None:
        if self.stop_reason is None:
            self.stop_reason = reason
            self._exit_by = time.monotonic() + _SHUTDOWN_SECONDS
            self._loop.forget(self._listener.fileno())
            self._listener.close()
            self._lock.release()
            self._processes.abort_all(reason)


def _listen_on(path: str) -> socket.socket:
    with suppress(FileNotFoundError):
        os.unlink(path)  # We hold the lock, so it is a dead kernel's.
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(path)
    listener.listen(1024)
    listener.setblocking(False)
    return listener
