"""A process, from just after the fork to its exit.

It has one link to its kernel, which carries both the conversation with its parent and its client's requests.
It takes on the directory and environment that it is sent, calls the runner on the main thread, waits until all that it
sent is delivered, and reports how it ended. It never returns into the fork server's code.
"""

import importlib
import io
import os
import resource
import socket
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NoReturn

from famke.caller.mailbox import Mailbox
from famke.caller.peer import Parent, Peer
from famke.caller.session import Session, poll_readable
from famke.client import Client
from famke.errors import FamkeError, describe_exception
from famke.signals import termination
from famke.wire import names, process_env
from famke.wire.circuit import Circuit, Handler, ignore
from famke.wire.protocol import HOST, Caller, Ended, Message, Start, printable
from famke.worker import process_tree

Runner = Callable[[Peer, Client, str], object]

_UNTOUCHED_BYTES = 256 << 20  # Stacks and the like, which are reserved but hardly used.


class _Client(Client):
    limited: Caller | None = None

    def _connected(self) -> Mailbox:
        """A new link to the kernel would have all rights."""
        if self.limited and not (self._mailbox and self._mailbox.session.is_usable):
            raise FamkeError(
                f"The key {self.limited.name} may not reach the kernel on {HOST} from a fork, or by a new link: "
                "that takes a key with all rights"
            )
        return super()._connected()

    def close(self) -> None:
        """Keep the link, which is also the way to the parent. It closes with the process."""


class Program:
    """An imported runner. If the import failed, every process ends with that error."""

    def __init__(self, runner_name: str, home: str) -> None:
        self.runner_name = runner_name
        self.home = home
        self._runner: Runner | str
        module, _, function = runner_name.partition(":")
        try:
            self._runner = getattr(importlib.import_module(module), function)
        except BaseException as error:
            self._runner = f"Cannot load the runner {runner_name} on {HOST}: {describe_exception(error)}"
        self._env = dict(os.environb)

    def run(self, link: int, identity: Mapping[bytes, bytes] | None = None) -> NoReturn:
        """With an identity, this is another user's process: it keeps those variables, and its directory."""
        status = 1
        try:
            termination.watch()
            process_tree.mark()
            os.set_inheritable(link, False)
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(line_buffering=True)
            client, session = _Client.over(socket.socket(fileno=link), self.home, self.runner_name)
            poll_readable([link], None)  # A spare stays here until it is needed.
            parent, start = _await_start(session)
            client.reporting = start.reporting
            reason = self._attempt(parent, client, start, identity)
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError):
                    stream.flush()
            session.wait = poll_readable
            if session.is_usable:
                session.step(lambda: parent.circuit.link.post(parent.circuit.number, Ended(reason)))
                session.until(lambda: True)
            if not session.is_inherited:
                if reason is not None or not session.is_usable or client.limited:
                    process_tree.kill_descendants()  # Now, while they can be told from what was meant to stay.
                status = 0
        except termination.Terminated:
            process_tree.kill_descendants()
        finally:
            termination.leave(status)

    def _attempt(
        self, parent: Parent, client: _Client, start: Start, identity: Mapping[bytes, bytes] | None
    ) -> str | None:
        if isinstance(self._runner, str):
            return printable(self._runner)
        try:
            given = start.environment
            if given and identity is None:
                process_env.enter(given.cwd)
            if start.caller.rights is not None:
                env = given.env if given else self._env
                process_env.adopt(process_env.cleaned(env), given.umask if given else None, self._env)
                _confine(parent, client, start, env)
            elif given:
                process_env.adopt({**given.env, **(identity or {})}, given.umask, self._env)
            self._runner(parent, client, self.home)
            client.wait = poll_readable
            with suppress(FamkeError):  # A parent that has left needs nothing more.
                parent.finish_sending()
            client.flush()
        except FamkeError as error:
            return printable(str(error) if HOST in str(error) else f"The process on {HOST} failed: {error}")
        except BaseException as error:
            termination.check()
            return printable(f"The process on {HOST} raised {describe_exception(error)}")
        return None


def _confine(parent: Parent, client: _Client, start: Start, env: Mapping[bytes, bytes]) -> None:
    """The kernel measures memory only now and then, so the system is told to refuse what is far beyond the limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    most = 2 * start.memory_bytes + _UNTOUCHED_BYTES

    def lift() -> None:
        client.limited = None
        os.environb.update(env)
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))

    client.limited, parent.on_lift = start.caller, lift
    resource.setrlimit(resource.RLIMIT_DATA, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard))


def _await_start(session: Session) -> tuple[Parent, Start]:
    started: list[tuple[Parent, Start]] = []

    def begin(circuit: Circuit, start: Message) -> None:
        def adopt(handler: Handler) -> Circuit:
            circuit.handler = handler
            return circuit

        if isinstance(start, Start):
            own_id = names.process_id(session.link.greeting.name if session.link.greeting else "", start.serial)
            parent = Parent(session, adopt, own_id, start.parent, ignore)
            parent.caller, parent.reporting = start.caller, start.reporting
            started.append((parent, start))

    session.link.on_request = begin
    session.catch_up()
    session.until(lambda: started or session.link.ending)
    return started[0]
