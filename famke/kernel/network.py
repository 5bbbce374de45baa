"""The kernel's links to other kernels: calling hosts, being called, and applying changes to the home's files.

There is at most one link to each host that we call, made on first need and again after it is lost. The files are
checked before every request and on every tick, and a link that they no longer allow is ended. After a change to the
ssh config, calls get a new link, and the old one stays for as long as it is in use.
ZeroMQ is imported only when TCP is first used.
"""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from famke.config import files, hosts, inventory, keys, rights, settings, trusted
from famke.config.ssh_config import SshConfig
from famke.errors import FamkeError
from famke.kernel import limited
from famke.transport.loop import Loop
from famke.transport.ssh import SshTransport
from famke.wire.circuit import Circuit, ignore
from famke.wire.link import Link
from famke.wire.objects import Cache
from famke.wire.protocol import HOST, SSH_KEY, Caller, Hello, Message, printable
from famke.wire.tally import Tally

if TYPE_CHECKING:
    from famke.transport.tcp import TcpTransport


class _Call(msgspec.Struct):
    link: Link
    name: str
    host: hosts.TcpHost | hosts.SshHost
    was_added: bool
    ssh_config: dict[str, str]
    timeout: float = 0


class Network:
    def __init__(
        self,
        loop: Loop,
        home: str,
        runner: str,
        timeout: float,
        hello: Callable[[], Hello],
        on_request: Callable[[Circuit, Message], None],
        end_processes: Callable[[str, str], None],
    ) -> None:
        self.limits = settings.key_limits()
        self.on_stranger: Callable[[str, str], None] = ignore
        """Takes a key that was not let in, and its address."""
        self._end_processes = end_processes
        self._loop = loop
        self._home = home
        self._timeout = timeout
        self._reply_limit = settings.reply_bytes()
        self._hello = hello
        self._on_request = on_request
        self._calls: dict[str, _Call] = {}
        self._outdated: list[_Call] = []
        self._queued = defaultdict[str, Tally](Tally)
        """What each host has put in our channels, which outlasts its link."""
        self._ssh_config: SshConfig | None = None
        self._callers: dict[Link, None] = {}
        self._paths = [files.path_of(home, name) for name in (hosts.FILE, trusted.FILE, keys.SECRET)]
        self._stamps: list[object] = [None] * len(self._paths)
        self._hosts: inventory.Entries = {}
        self._trusted: dict[str, Caller] = {}
        self._ssh = SshTransport(loop, home, runner)
        self._tcp_transport: TcpTransport | None = None

    @property
    def is_called(self) -> bool:
        """Whether anyone has called us, or may."""
        return bool(self._callers or (self._tcp_transport and self._tcp_transport.address))

    def links(self) -> list[Link]:
        return [*self._callers, *(call.link for call in self._all_calls())]

    def knows(self, name: str) -> bool:
        return name in self._hosts

    def is_local(self, name: str) -> bool:
        return isinstance(self._entry(name), hosts.LocalHost)

    def call(self, name: str, asker: Link) -> Link:
        """Return the link to a host. It has the timeout and the reply limit of whoever last asked for it."""
        asked = asker.greeting or self._hello()
        if (old := self._calls.get(name)) and old.ssh_config and old.ssh_config != self._current_ssh_config().texts:
            self._outdated.append(self._calls.pop(name))
        call = self._calls.get(name) or self._dial(name, asked.ssh_agent)
        call.link.limit = call.link.channel_limit = asked.reply_limit or self._reply_limit
        timeout = asked.timeout if asked.timeout >= 1 else self._timeout
        if timeout != call.timeout:
            call.timeout = timeout
            call.link.send_control(replace(self._hello(), timeout=timeout))
        return call.link

    def listen(self, address: str) -> str:
        self.refresh()
        try:
            return self._tcp().listen(*hosts.split_address(address), self._admits, self._add_key)
        except OSError as error:
            raise FamkeError(f"Cannot listen on {address}: {error}") from None

    def stop_listening(self, reason: str) -> None:
        for link in list(self._callers):
            if link.caller.key != SSH_KEY:
                link.disconnect(reason)
        self._tcp().stop_listening()

    def add_caller(self, link: Link, caller: Caller) -> None:
        """Register a caller that has been authenticated."""

        def name_it(link: Link, greeting: Hello) -> None:
            link.name = printable(greeting.name)[:255] or link.name

        self._callers[link] = None
        link.on_request, link.on_greeting, link.on_end = self._on_request, name_it, self._callers.pop
        self._act_for(link, caller)
        if caller.owner and sum(each.caller.owner == caller.owner for each in self._callers) > self.limits.processes:
            link.disconnect(limited.excess(caller, f"{self.limits.processes} connections", "FAMKE_KEY_PROCESSES"))

    def refresh(self, asking: Circuit | None = None) -> None:
        """A request that has only just come is judged by the new rights, and not ended with the old."""
        stamps: list[object] = [files.stamp_of(path) for path in self._paths]
        if stamps == self._stamps:
            return
        self._stamps, before = stamps, self._trusted
        try:
            self._hosts, self._trusted = hosts.load(self._home), trusted.load(self._home).callers
        except FamkeError:
            self._hosts, self._trusted = {}, {}
        for key, old in before.items():
            if (new := self._trusted.get(key)) != old:
                self._change_rights(old, new, asking)
        for call in self._all_calls():
            call.link.is_trusted = self._is_trusted(call.host)
            entry = self._entry(call.name)
            if entry != call.host and (entry or call.was_added):
                call.link.disconnect(f"The host {call.name} was removed or changed")
        if self._tcp_transport and stamps[-1] and self._tcp_transport.take_new_key():
            for link in self.links():
                link.disconnect(f"The key of {HOST} has changed")

    def tick(self) -> None:
        self.refresh()
        if self._tcp_transport:
            self._tcp_transport.tick()
        for link in list(self._callers):
            link.heartbeat(max(self._timeout, link.greeting.timeout if link.greeting else 0))
        for call in self._all_calls():
            call.link.heartbeat(call.timeout)
        for call in [call for call in self._outdated if not call.link.circuits]:
            call.link.disconnect(f"The ssh config of {HOST} has changed")
        self._ssh.reap()

    def cancel_calls(self, reason: str) -> None:
        for call in self._all_calls():
            call.link.cancel_circuits(reason)

    def close(self, reason: str) -> None:
        for link in self.links():
            link.disconnect(reason)
        self._ssh.close()
        if self._tcp_transport:
            self._tcp_transport.close()

    def _add_key(self, link: Link, key: str) -> None:
        self.add_caller(link, self._trusted[key])

    def _act_for(self, link: Link, caller: Caller) -> None:
        link.set_caller(caller, self.limits.sent_bytes)
        if caller.owner:  # In a shared cache, it could ask whether an object is there, and have it echoed.
            link.objects.cache = self._cache(_short_hash(f"key {caller.owner}"))
        else:
            link.objects.cache = self._cache("callers")
            link.channel_limit = self._reply_limit  # It passes on what the hosts that it calls send.

    def _change_rights(self, old: Caller, new: Caller | None, asking: Circuit | None) -> None:
        """What is under way keeps the rights that it began with, so it is ended if any of them is gone."""
        is_narrowed = new is None or not rights.is_within(old.rights, new.rights)
        reason = f"The host {HOST} no longer trusts our key"
        if new is not None:
            reason = f"The rights of the key {new.name} on {HOST} were narrowed"
        if is_narrowed and (new or old.rights):  # The jobs of a key that had all rights outlast `distrust`.
            self._end_processes(old.key, reason)
        for link in [link for link in self._callers if link.caller.key == old.key]:
            if is_narrowed:
                link.cancel_circuits(reason, asking if new else None)
            if new is None:
                link.disconnect(reason)
            else:
                self._act_for(link, new)

    def _dial(self, name: str, ssh_agent: bytes) -> _Call:
        config = None if isinstance(self._entry(name), hosts.TcpHost) else self._current_ssh_config()
        if config and name not in self._hosts and name not in config.aliases and not name.startswith("ssh://"):
            config = self._ssh_config = SshConfig()  # A file may have come where none was to be watched.
        host = inventory.resolve(self._hosts, name, config)
        assert not isinstance(host, hosts.LocalHost)
        try:
            if isinstance(host, hosts.SshHost):
                link = self._ssh.dial(name, host, self._hello(), ssh_agent)
            else:
                link = self._tcp().dial(name, host)
        except (OSError, FamkeError) as error:
            raise FamkeError(f"Cannot call the host {name}: {error}") from None
        link.may_command, link.is_trusted = False, self._is_trusted(host)
        link.queued = self._queued[name]
        # A cache of its own, or it could name an object that another host gave us, and have it echoed.
        link.objects.cache = self._cache(_short_hash(str(host)))
        call = self._calls[name] = _Call(link, name, host, name in self._hosts, config.texts if config else {})
        link.on_request, link.on_end = self._on_request, lambda _: self._forget(call)
        return call

    def _forget(self, call: _Call) -> None:
        if self._calls.get(call.name) is call:
            del self._calls[call.name]
        else:
            self._outdated.remove(call)

    def _all_calls(self) -> list[_Call]:
        return [*self._calls.values(), *self._outdated]

    def _entry(self, name: str) -> hosts.Host | None:
        entry = self._hosts.get(name)
        return entry.host if isinstance(entry, hosts.Entry) else None

    def _current_ssh_config(self) -> SshConfig:
        if self._ssh_config is None or self._ssh_config.is_stale:
            self._ssh_config = SshConfig()
        return self._ssh_config

    def _admits(self, key: str, address: str) -> bool:
        self.refresh()
        if key not in self._trusted:
            self.on_stranger(key, address)
        return key in self._trusted

    def _is_trusted(self, host: hosts.Host) -> bool:
        caller = self._trusted.get(host.key) if isinstance(host, hosts.TcpHost) else None
        return caller is not None and caller.rights is None

    def _cache(self, source: str) -> Cache:
        return Cache(os.path.join(self._home, "cache", "famke", source))

    def _tcp(self) -> TcpTransport:
        if self._tcp_transport is None:
            keys.require_zmq()
            from famke.transport.tcp import TcpTransport

            self._tcp_transport = TcpTransport(self._loop, lambda: keys.own_pair(self._home), self._hello)
        return self._tcp_transport


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
