"""Processes and channels on any host: the interface that Famke offers to the shell.

A client has one link, to the kernel of its home, which it makes on first need and again if that kernel goes.
It belongs to one thread. It blocks only through `wait`, which may raise, or run coroutines that re-enter it.
"""

import math
import os
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import cached_property, partial
from typing import Self, TypeVar

from famke.caller import launch
from famke.caller.mailbox import Mailbox
from famke.caller.peer import Peer
from famke.caller.session import Conversation, Session, Wait, poll_readable
from famke.config.installation import Installation, find_installation
from famke.errors import FamkeError
from famke.wire import events, names, process_env
from famke.wire.circuit import ignore
from famke.wire.parcel import Parcel
from famke.wire.protocol import (
    HOST,
    LOCALHOST,
    Accepted,
    Connect,
    Create,
    Discard,
    Ended,
    GetStatus,
    Job,
    JobList,
    Kill,
    ListJobs,
    Message,
    Monitor,
    Publish,
    ReadJob,
    Reporting,
    Spawn,
    Status,
    printable,
)

__all__ = ["Client", "FamkeError", "Parcel", "Peer"]

T = TypeVar("T")

_LONGEST_NAME = 255
_CONFIRM_SECONDS = 3


class Client:
    """A caller of the kernel of `home`, whose processes call the "module:function" that `runner` names.

    `wait(descriptors, seconds)` returns when one of them is readable or the time is up, possibly early.
    """

    def __init__(self, home: str, runner: str, wait: Wait | None = None) -> None:
        self.wait: Wait = wait or poll_readable
        self.unheld: list[str] = []
        """Callers append the tokens of channels that will not be used again. `new_channel` drops what waits in them."""
        self.reporting: Reporting | None = None
        """That of the recorded process that this client belongs to. What it starts is recorded as part of it."""
        self._home = home
        self._runner = runner
        self._mailbox: Mailbox | None = None
        self._group: tuple[str, Conversation] | None = None
        """The key of our channels, and the conversation that keeps them."""
        self._channel_count = 0
        self._is_closed = False
        self.connecting = 0
        """How many calls are making a link just now, which no fork could take over."""

    @classmethod
    def over(cls, end: socket.socket, home: str, runner: str) -> tuple[Self, Session]:
        """Make a client of the kernel at the other end of a socket."""
        client = cls(home, runner)
        client._mailbox = Mailbox(Session(end, client._wait))
        return client, client._mailbox.session

    @property
    def node_name(self) -> str:
        """The name given to `famke serve`, or else the machine's. Asking starts no kernel."""
        if self._mailbox is None and not launch.is_running(self._home, self._installation):
            return socket.gethostname()
        return self._session().greeting().name

    # Processes

    def spawn(
        self,
        host: str,
        *,
        cwd: str,
        env: Mapping[str, str],
        output: Callable[[int, bytes], None],
        user: str | None = None,
        job: str | None = None,
        line: str = "",
    ) -> Peer:
        """Start a process without waiting for its host: a failure shows in `send` or `receive`.

        `cwd` and `env` apply on "localhost" only. With `user`, the process is started through `sudo -n`.
        It ends if we are lost, unless it has a `job`. With a name it is that job from the start. With "" it
        becomes a job, named by its serial, if we are lost. `line` tells the host's record what the user typed.
        """
        session, serial = self._session(), names.new_serial()
        if host != LOCALHOST:
            session.renew_reply_limit()
        inherited = process_env.capture(cwd, env) if host == LOCALHOST else None
        line, within = (line or self.reporting.line, self.reporting.token) if self.reporting else (line, b"")
        user, line = user if user is None else _checked(user), events.shortened(line, events.LONGEST_LINE)
        request = Spawn(_checked(host), serial, inherited, user, job and _checked(job), line, within)
        process_id = names.process_id(session.greeting().name if host == LOCALHOST else host, serial)
        opening, name = partial(session.link.open, request), serial if job == "" else job
        peer = session.step(lambda: Peer(session, opening, process_id, host, output, name))
        session.drain()
        return peer

    def ready(self, peers: Sequence[Peer], seconds: float | None = None) -> list[int]:
        """Wait until some of the peers can be received from without waiting, and return their positions."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        if peers:
            session = next((peer for peer in peers if not peer.ending), peers[0]).session
            session.catch_up()
            session.until(lambda: any(peer.is_ready() for peer in peers), deadline)
        return [index for index, peer in enumerate(peers) if peer.is_ready()]

    def monitor(self, process_id: str) -> str | None:
        """Wait for a process to end. Return None if its runner returned, or else why it did not."""
        host, serial = names.split_process_id(_checked(process_id))
        reason = self._ask(Monitor(host, serial), Ended).reason
        return reason and printable(reason.replace(HOST, host))

    def kill(self, process_id: str) -> None:
        """Kill a process and its descendants, and wait until it has ended."""
        self._ask(Kill(*names.split_process_id(_checked(process_id))), Ended)

    def status(self, host: str) -> Status:
        """Ask a host for its name and its processes."""
        return self._ask(GetStatus(_checked(host)), Status)

    def unconfirmed_cancels(self) -> list[str]:
        """Wait a little for hosts to confirm that actions were stopped. Return a warning for each that has not."""
        if self._mailbox is None or (session := self._mailbox.session).is_inherited or not session.cancelled:
            return []
        session.until(
            lambda: all(peer.answer_to_cancel for peer in session.cancelled), time.monotonic() + _CONFIRM_SECONDS
        )
        peers, session.cancelled = session.cancelled, []
        return [f"{p.host} has not confirmed the cancel, so the action may go on as {p.whereabouts}" for p in peers]

    # Jobs

    def ask_for_jobs(self, host: str, name: str | None = None) -> Callable[[], Sequence[Job]]:
        """Ask a host for its jobs, or the one of a name. Return a function that waits for the answer."""
        conversation = self._session().begin(ListJobs(_checked(host), name if name is None else _checked(name)))
        return lambda: conversation.await_reply(JobList).jobs

    def kill_job(self, host: str, name: str) -> None:
        """Kill a job and all that it started, and wait until it has ended."""
        self._ask(Kill(_checked(host), _checked(name)), Ended)

    def job_output(self, host: str, name: str) -> bytes:
        """Return what is kept of what a job has printed so far."""
        with closing(self._session().begin(ReadJob(_checked(host), _checked(name), "output"))) as conversation:
            return conversation.receive().data

    def job_result(self, host: str, name: str, *, adopts: bool = False) -> Peer:
        """Return a peer that gives all that a job sent, once it has ended. If it `adopts` it, `close` stops the job."""
        session, request = self._session(), ReadJob(_checked(host), _checked(name), "result")
        opening, process_id = partial(session.link.open, request), names.process_id(host, name)
        return session.step(lambda: Peer(session, opening, process_id, host, ignore, name if adopts else None))

    # Channels

    def new_channel(self) -> str:
        """Make a queue in our kernel, which lasts as long as this client, and return the token that opens it."""
        session = self._session()
        if self._group is None or self._group[1].session is not session:
            self._group = _new_group(session)
        while self.unheld:
            self._connected().forget(token := self.unheld.pop())
            session.step(partial(self._group[1].circuit.send, Discard(token)))
        self._channel_count += 1
        return names.numbered_token(self._group[0], self._channel_count)

    def ask(self, token: str, request: Callable[[str], Parcel]) -> Parcel:
        """Send the parcel that `request` makes of a token, and wait for one parcel on that token's channel.

        That channel ends with this call. The wait fails if the channel that was sent to ends.
        """
        key, group = _new_group(self._session())
        mailbox, reply = self._connected(), names.numbered_token(key, 0)
        try:
            return mailbox.ask(_checked(token), request(reply), reply)
        finally:
            mailbox.forget(reply)
            group.hang_up()

    def answer(self, token: str, parcel: Parcel) -> None:
        """Send to whoever asked. It is no failure if they have gone."""
        mailbox = self._connected()
        with suppress(FamkeError):
            mailbox.send(_checked(token), parcel)
        mailbox.forget(token)

    def send(self, token: str, parcel: Parcel) -> None:
        """Send once and in order, waiting while the reader is behind. A loss is raised by a later send or `flush`."""
        if self._mailbox is not None:
            self._mailbox.session.keep_up()
        self._connected().send(_checked(token), parcel)

    def flush(self) -> None:
        """Pass on what output has come, and wait until all that was sent is in its queue, or raise FamkeError."""
        if self._mailbox is not None and not self._mailbox.session.is_inherited:
            self._mailbox.flush()

    def receive(self, tokens: Sequence[str], seconds: float | None = None) -> tuple[int, Parcel] | None:
        """Take a parcel from whichever channel has one first, and say which. None means that the time is up."""
        if not tokens and seconds is None:
            raise FamkeError("Receiving from no channel at all would wait for ever on localhost")
        return self._connected().receive([_checked(token) for token in tokens], seconds)

    def publish(self, name: str, token: str, parcel: Parcel) -> None:
        """Let callers of this host find a channel by name. The parcel describes its type."""
        conversation = self._session().begin(Publish(_checked(name), _checked(token)))
        try:
            conversation.send(parcel)
            conversation.await_reply(Accepted)
        except BaseException:
            conversation.hang_up()
            raise

    def connect(self, host: str, name: str) -> tuple[str, Parcel]:
        """Return the token and the description that were published on a host under a name."""
        with closing(self._session().begin(Connect(_checked(host), _checked(name)))) as conversation:
            return conversation.await_reply(Accepted).detail, conversation.receive()

    def close(self) -> None:
        """End our channels, and our processes but those that can go on as jobs. The kernel stays for a while."""
        self._is_closed = True
        if self._mailbox is not None:
            try:
                with suppress(FamkeError):
                    self.flush()
            finally:
                self._mailbox.session.close()

    # Forks

    def settle(self) -> None:
        """Mark the end of a piece of work. What it has left open stays with this process in a `split`."""
        if self._mailbox is not None:
            self._mailbox.session.settled = self._mailbox.session.link.last_opened

    def split(self) -> Callable[[bool], None]:
        """Prepare for a fork that takes over the work since `settle`. Channels stay here, and both can use them.

        Return what each process then calls, with whether it is the fork.
        """
        if (mailbox := self._mailbox) is None or not (session := mailbox.session).is_usable:
            return ignore
        moved = {number for number in session.link.circuits if number > session.settled}.union(mailbox.busy_circuits())
        moved -= {self._group[1].circuit.number} if self._group and self._group[1].session is session else set()
        finish_session = session.split(self._reach(poll_readable), moved)

        def finish(is_fork: bool) -> None:
            finish_session(is_fork)
            mailbox.forget_split_ports()
            if is_fork:
                self._group = None
                self.unheld.clear()

        return finish

    # The link

    def _ask(self, request: Message, kind: type[T]) -> T:
        with closing(self._session().begin(request)) as conversation:
            return conversation.await_reply(kind)

    def _session(self) -> Session:
        """Return a session that was alive a moment ago, so that new work does not go to a kernel long dead."""
        if self._mailbox is not None:
            self._mailbox.session.catch_up()
        return self._connected().session

    def _connected(self) -> Mailbox:
        if self._is_closed:
            raise FamkeError("The client of the kernel on localhost is closed")
        if self._mailbox is not None and self._mailbox.session.is_usable:
            return self._mailbox
        try:
            self.connecting += 1
            session = self._reach(self._wait)
        finally:
            self.connecting -= 1
        if self._is_closed or (self._mailbox and self._mailbox.session.is_usable):
            session.close()  # Another coroutine got there while we waited.
        elif self._mailbox is None:
            self._mailbox = Mailbox(session)
        else:
            self._mailbox.reconnect(session)
        return self._connected()

    def _reach(self, wait: Wait) -> Session:
        return launch.reach(os.path.realpath(self._home), self._installation, wait)

    def _wait(self, descriptors: Sequence[int], seconds: float | None) -> None:
        self.wait(descriptors, seconds)

    @cached_property
    def _installation(self) -> Installation:
        return find_installation(self._runner)


def _new_group(session: Session) -> tuple[str, Conversation]:
    key = names.new_key(session.greeting().node)
    return key, session.begin(Create(key))


def _checked(name: str) -> str:
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise FamkeError(f"A name must be 1 to {_LONGEST_NAME} printable characters, unlike {name[:40]!r}")
    return name
