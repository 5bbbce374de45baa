"""This process's connection to its Famke kernel, and its links to other processes."""

from __future__ import annotations

import atexit
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar, TypeVarTuple

from msgspec.structs import replace

from esther.compiler.codegen import tracebacks
from esther.effects.context import Context, Service, reporting
from esther.effects.output_tails import OutputTail, last_lines
from esther.remote.hosts.messages import NOTHING, Kind, Message, Packer
from esther.runtime.failures import as_dynamic, as_error, changed
from esther.system import files
from esther.system.interface import STDERR, STDOUT
from esther.system.waiting import READABLE
from famke.caller.peer import Parent
from famke.client import Client, FamkeError, Peer
from famke.signals import termination
from famke.wire.protocol import LOCALHOST
from store.model.notation import quote
from store.model.types import ERROR, STRING, Scheme
from store.model.values import UNIT, Dynamic, Error, Moved, Raised, Trace, Value, evaluated, failure, passes_through

RUNNER = "esther.shell.remote:run"
_LONGEST_HELD_LINE = 1 << 16
_THIS_HOST = re.compile(rf"(?:(?<= on )|(?<= from )){LOCALHOST}\b")
_OWN_FAILURE = re.compile(r"The process on \S+ (failed|raised|exited|was killed by)")
"""A detached process has not failed if it was killed on request, or only the way to it was lost."""
_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")


class Network(Service):
    def __init__(self, context: Context, client: Client, packer: Packer | None = None) -> None:
        self.client, self.waiter = client, context.waiter
        self.packer = packer or Packer(context.linker, context.unchecked, carries_secrets=True)
        self.shell, self._context = context.shell, context
        self.is_busy = False
        self.spawned: dict[str, PeerLink] = {}
        """The processes that `spawn` started and nobody has waited for."""
        self.endings: dict[str, Message | Raised] = {}
        self.unawaited: dict[str, str] = {}
        """Reports of those that have failed, until something waits for them."""
        self.detached: dict[str, PeerLink] = {}
        """Those of `famkeNewProcess` that may still be running, and that nothing has monitored."""
        self.actions: set[Peer] = set()
        """Those that would go on if we were lost, and that have not been closed."""
        self._recent: list[PeerLink] = []
        self._left_behind: set[str] = set()
        """In a line that Ctrl-Z has moved, the spawned processes that stayed with the shell."""
        termination.before_leaving(self.cancel_actions)
        client.wait = self._wait
        context.services[Network] = self

    @staticmethod
    def of(context: Context) -> Network:
        """A new connection has the rights of the host's own user."""
        if (network := context.service(Network)) is None:
            context.system.guard.require("all", "use Famke in a background job")
        return network or Network(context, Client(context.home, RUNNER))

    def call(self, request: Callable[[*_Arguments], _T], *arguments: *_Arguments) -> _T:
        """Use the client. `is_busy` keeps a timer's handler from using it too, except while it waits."""
        outer, self.is_busy = self.is_busy, True
        try:
            return request(*arguments)
        except FamkeError as error:
            raise failure("host", self.for_user(str(error))) from None
        finally:
            self.is_busy = outer

    def known_as(self, host: str) -> str:
        """Return the user's name for a host. If the user is on another machine, our "localhost" has a name."""
        return self.shell.host or host if host == LOCALHOST else host

    def for_user(self, reason: str) -> str:
        return _THIS_HOST.sub(lambda _: self.known_as(LOCALHOST), reason)

    def _wait(self, descriptors: Sequence[int], seconds: float | None) -> None:
        outer, self.is_busy = self.is_busy, False
        try:
            deadline = None if seconds is None else time.monotonic() + seconds
            self.waiter.pause([(descriptor, READABLE) for descriptor in descriptors], deadline)
        finally:
            self.is_busy = outer

    def start(
        self, context: Context, host: str, *, user: str | None = None, is_marked: bool = True, job: str | None = None
    ) -> PeerLink:
        system, directory = context.system, "/"
        if host != LOCALHOST or user is not None:
            system.guard.require("all", f"call the host {quote(host)}" if user is None else "act as another user")
        if host == LOCALHOST:
            with reporting("find the working directory", "."):
                directory = system.files.working_directory()
        output = RemoteOutput(context, f"[{host}] " if is_marked and host != LOCALHOST else "")
        env = system.processes.environment()
        peer = self.call(
            lambda: self.client.spawn(
                host, cwd=directory, env=env, output=output.write, user=user, job=job, line=context.shell.line
            )
        )
        if job == "":
            self.actions.add(peer)
        return PeerLink(self, peer, host, output)

    def keep(self, link: PeerLink) -> None:
        self.spawned[link.peer.id] = link
        self._recent.append(link)
        atexit.unregister(self.cancel_actions)
        atexit.register(self.cancel_actions)  # Python's programs need not close their shell.

    @property
    def can_split(self) -> bool:
        return not (self.is_busy or self.client.connecting)

    def split(self) -> Callable[[bool], None]:
        """The processes that this line has started go with it."""
        from esther.remote.hosts import moving

        finish_client = self.call(self.client.split)

        def finish(is_copy: bool) -> None:
            finish_client(is_copy)
            moved = {link.peer.id for link in self._recent}
            self.detached = {name: link for name, link in self.detached.items() if link.peer.circuit.is_open}
            if is_copy:
                self._left_behind, self.unawaited = self.spawned.keys() - moved, {}
                termination.before_leaving(self.cancel_actions)
            else:
                self.spawned = {process: link for process, link in self.spawned.items() if process not in moved}
                self._recent = []
                moving.post_endings(self._context, self)

        return finish

    def has_spawned(self, process: str) -> bool:
        return process in self.spawned or process in self.endings

    def ending(self, process: str) -> Message | Raised:
        """Wait for a spawned process. A time limit leaves it running, to be waited for again. Ctrl-C does not."""
        if (link := self.spawned.get(process)) is not None:
            try:
                message = link.receive()
                self.endings[process] = link.blame(message.dynamic) if message.kind is Kind.EXCEPTION else message
                link.await_end()
            except Moved:
                raise
            except KeyboardInterrupt:
                self.cancel(process)
                raise
            except Raised as error:
                if passes_through(error):
                    raise
                if process in self._left_behind and process not in self.endings:
                    from esther.remote.hosts import moving

                    self.endings[process] = moving.posted_ending(self._context, process)
                self.endings.setdefault(process, error)
            self.spawned.pop(process, None)
            link.close()
        self.unawaited.pop(process, None)
        return self.endings[process]

    def cancel(self, process: str) -> None:
        if link := self.spawned.pop(process, None):
            self.endings[process] = failure("host", f"The process on {link.name} was cancelled")
            link.close()
            if process in self._left_behind:
                with suppress(FamkeError):
                    self.client.kill(process)

    def note_if_ended(self, process: str) -> None:
        link = None if process in self._left_behind else self.spawned.get(process)
        if link is not None and self._is_ready(link) and isinstance(ending := self.ending(process), Raised):
            self.unawaited[process] = _unawaited(self.known_as(link.name), as_error(ending.dynamic).message)

    def unawaited_failures(self) -> list[str]:
        for process in list(self.spawned):
            self.note_if_ended(process)
        reports, self.unawaited = list(self.unawaited.values()), {}
        for process, link in list(self.detached.items()):
            if self._is_ready(link) and link.peer.ending is not None:
                del self.detached[process]
                if _OWN_FAILURE.match(reason := link.peer.ending.reason or ""):
                    reports.append(_unawaited(self.known_as(link.name), self.for_user(reason)))
        return reports

    def _is_ready(self, link: PeerLink) -> bool:
        return bool(self.call(self.client.ready, [link.peer], 0))

    def flush(self) -> None:
        """Sends overlap, so the loss of the last ones shows only here."""
        self.call(self.client.flush)

    def end_line(self, *, was_interrupted: bool) -> None:
        """Ctrl-C stops what this line spawned, but not what earlier lines did."""
        for link in self._recent if was_interrupted else ():
            self.cancel(link.peer.id)
        self._recent.clear()
        self._confirm_cancels()
        self.client.settle()

    def cancel_actions(self) -> None:
        """Say that we leave on purpose, or the hosts would take it for a loss."""
        while self.actions:
            self.actions.pop().close()
        self._confirm_cancels()

    def _confirm_cancels(self) -> None:
        for warning in self.call(self.client.unconfirmed_cancels):
            with suppress(OSError):
                files.write_text(self.waiter.system, STDERR, f"warning: {warning}\n")

    def close(self) -> None:
        atexit.unregister(self.cancel_actions)
        self.cancel_actions()
        self.client.close()


def with_host(exception: Dynamic, host: str) -> Dynamic:
    """Put a host's name before the message of an `Error`. Any other exception must stay as it is, to be caught."""
    if exception.scheme.body == ERROR and isinstance(error := evaluated(exception.value), Error):
        return Dynamic(replace(error, message=f"{host}: {error.message}"), exception.scheme, exception.trace)
    return exception


def _unawaited(host: str, cause: str) -> str:
    return f"A process on {host} failed, and nothing waited for it\n{cause}"


class PeerLink:
    def __init__(self, network: Network, peer: Peer, name: str, output: RemoteOutput | None = None) -> None:
        self.network, self.peer, self.name, self.packer, self.output = network, peer, name, network.packer, output
        self._origin = ""
        self._trace: Trace | None = None

    @property
    def is_busy(self) -> bool:
        return self.network.is_busy

    def send(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> int:
        parcel = self.packer.pack(kind, scheme, value)
        if kind is Kind.EXCEPTION:
            self.record_failure(Dynamic(value, scheme))
        self.network.call(self.peer.send, parcel)
        return len(parcel.data)

    def receive(self) -> Message:
        while True:
            try:
                parcel = self.network.call(self.peer.receive)
            except Raised as ending:
                self._add_output(ending)
                raise
            message = self.packer.unpack(parcel, self.name)
            if message.kind is Kind.ORIGIN:
                self._origin = self._text(message)
            elif message.kind is Kind.TRACE:
                self._trace = Trace.received(self._text(message))
            else:
                return message

    def _text(self, message: Message) -> str:
        return str(evaluated(self.packer.expect(message.scheme, message.value, STRING, f"A note from {self.name}")))

    def blame(self, exception: Dynamic) -> Raised:
        self._add_output(raised := Raised(exception))
        exception = Dynamic(raised.dynamic.value, exception.scheme, self._trace)
        if self.name == LOCALHOST:
            return Raised(exception, self._origin)
        if (prefixed := with_host(exception, self.name)) is not exception:
            return Raised(prefixed)
        return Raised(exception, f"{self.name}: {self._origin}" if self._origin else self.name)

    def _add_output(self, raised: Raised) -> None:
        if self.output and not passes_through(raised):
            changed(raised, None, self.output.added_to)

    def record_failure(self, exception: Dynamic) -> None:
        """Call this before a failure is sent, as a caller that has heard of it may cancel this process."""
        if isinstance(self.peer, Parent) and self.peer.is_recorded:
            self.peer.record("failure", as_error(exception).message)

    def tell_origin(self, error: BaseException) -> None:
        """Call this before a failure is sent. An exception other than an `Error` has no room to say where it arose."""
        if isinstance(error, Raised) and error.origin:
            self.send(Kind.ORIGIN, Scheme(0, STRING), error.origin)
        if isinstance(error, Exception) and (trace := tracebacks.packed(as_dynamic(error).trace, self.packer.linker)):
            self.send(Kind.TRACE, Scheme(0, STRING), trace)

    def await_end(self) -> None:
        """Let a process that has answered end by itself. Closing it would kill what it meant to leave running."""
        try:
            self.network.call(self.peer.receive)
        except Raised as ending:
            if passes_through(ending):
                raise

    def close(self) -> None:
        self.network.call(self.peer.close)
        self.network.actions.discard(self.peer)
        if self.output:
            self.output.finish()


class RemoteOutput:
    """Passes on what a process writes. Output with a host's mark goes a line at a time, so hosts' lines do not mix."""

    def __init__(self, context: Context, mark: str) -> None:
        self._system, self._mark = context.system, files.encode(mark)
        self._is_data = context.shell.prints_data
        self._partial: dict[int, bytes] = {}
        self._tails = OutputTail(), OutputTail()

    def added_to(self, error: Error) -> Error:
        """Give an error the end of both streams. What it has already is standard output that its process read."""
        out, err = [tail.lines() for tail in self._tails]
        unseen = [line for line in error.output if line not in out + err]
        return replace(error, output=(*last_lines(out + unseen), *err))

    def write(self, descriptor: int, data: bytes) -> None:
        self._tails[descriptor != STDOUT].add(data)
        if self._mark:
            *lines, rest = (self._partial.pop(descriptor, b"") + data).split(b"\n")
            mark, unended = b"" if self._is_data and descriptor == STDOUT else self._mark, b""
            if len(rest) > _LONGEST_HELD_LINE:
                unended = mark + rest + b"\n" if mark else rest
            elif rest:
                self._partial[descriptor] = rest
            data = b"".join([mark + line + b"\n" for line in lines]) + unended
        files.write_all(self._system, descriptor, data)

    def finish(self) -> None:
        for descriptor in [] if Moved.is_under_way else list(self._partial):
            self.write(descriptor, b"\n")
