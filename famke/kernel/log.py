"""The record of what callers have had this host do. Only a kernel writes it, and it adds who and when itself.

Each entry is written at once. A limited key acts only after its entry is written, so it is refused while the record
cannot be written or its quota is used up. Whatever else is left out is counted, and a later entry gives the count.
"""

import hashlib
import os
import socket
import time
from collections import Counter, OrderedDict
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import Literal
from weakref import WeakKeyDictionary

import msgspec

from famke.config import log_files, settings
from famke.errors import FamkeError
from famke.kernel.log_quotas import HOURLY_BYTES, Quotas
from famke.transport.loop import Loop
from famke.wire import events
from famke.wire.events import shortened
from famke.wire.link import Link
from famke.wire.protocol import HOST, Connect, Data, Kill, Message, ReadJob, Reporting, Spawn

Outcome = Literal["ok", "failed", "cancelled", "killed", "lost", "limit", "stopped"]

MOST_EVENTS = 10_000
"""Of each kind, for one run. A limited key's acts are all recorded, except for its files."""
_REMEMBERED_RUNS = 4096  # What a process has left running may report after its end.
_STRANGER_SECONDS = 60
_BATCH = 1024  # More than a socket queues.


class _Who(msgspec.Struct, frozen=True):
    name: str
    key: str
    address: str
    is_limited: bool

    @property
    def account(self) -> str:
        return f"{self.key} {self.name}" if self.key == "ssh" else self.key


class Run:
    """One process, as the record follows it."""

    def __init__(self, log: "Log", who: _Who, reporting: Reporting) -> None:
        self.who, self.reporting, self.id = who, reporting, _new_id()
        self._log = log
        self._counts = Counter[str]()
        self._failure: str | None = None
        self._request: hashlib._Hash | None = hashlib.sha256()
        self._objects = hashlib.sha256()

    def add_piece(self, piece: Data) -> None:
        """Hash the first parcel that the process is sent, which holds the code to run and the values that it uses."""
        if self._request is not None:
            self._request.update(piece.data)
            for content in piece.objects:
                self._objects.update(len(content).to_bytes(8))
                self._objects.update(content)
            if piece.is_last:
                self._request.update(self._objects.digest())
                self._log.write(self.who, self.id, "code", self._request.hexdigest())
                self._request = None

    def note(self, event: str, text: str) -> None:
        """Record an event. If it is a limited key's act, and cannot be recorded, raise FamkeError."""
        is_act = self.who.is_limited and event in events.ACTS
        if event == "failure":
            self._failure = self._failure or text
        elif (event == "file" or not is_act) and self._is_past_limit(event):
            if self._counts[event] == MOST_EVENTS + 1:
                self._log.note(self.who, self.id, "omitted", f"from here on, `{event}` entries are only counted")
        else:
            (self._log.require if is_act else self._log.note)(self.who, self.id, event, text)

    def end(self, outcome: Outcome, reason: str | None) -> None:
        """A caller that hears of a failure may cancel the process before it ends, so the failure stands."""
        self._log.receive()
        if self._failure is not None and outcome in ("ok", "failed", "cancelled"):
            outcome, reason = "failed", self._failure
        for event, count in self._counts.items():
            if count > MOST_EVENTS:
                self._log.write(self.who, self.id, "omitted", f"{count - MOST_EVENTS} `{event}` entries were left out")
        self._log.write(self.who, self.id, "end", _local(reason or ""), outcome=outcome)
        self._log.retire(self)

    def _is_past_limit(self, event: str) -> bool:
        self._counts[event] += 1
        return self._counts[event] > MOST_EVENTS


class Log:
    def __init__(self, loop: Loop, home: str) -> None:
        self.links = WeakKeyDictionary[Link, Run]()
        """The link of each recorded process."""
        self._writer, self._quotas = log_files.Writer(home), Quotas(home)
        self._runs: dict[bytes, Run] = {}
        self._ended = OrderedDict[bytes, Run]()
        self._missed = Counter[_Who]()
        self._stranger_due, self._strangers = 0.0, 0
        self._closing = ExitStack()
        self._socket = self._closing.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._address = self._closing.enter_context(events.bound(self._socket, os.fsencode(settings.runtime_folder())))
        self._socket.setblocking(False)
        loop.watch(self._socket.fileno(), self.receive)

    def close(self) -> None:
        self.receive()
        for who in list(self._missed):
            self._own_up(who)
        self._closing.close()

    # Requests. Those of the local user are not recorded.

    def begin(self, link: Link, spawn: Spawn) -> Run | None:
        parent = self._asker(link, spawn.within)
        if (who := self._who(link, parent)) is None:
            return None
        line = shortened(spawn.line, events.LONGEST_LINE)
        run = Run(self, who, Reporting(self._address, os.urandom(16), line))
        text = (f"the job {spawn.job}" if spawn.job else "a process") + (f" as {spawn.user}" if spawn.user else "")
        origin = {"parent": parent.id} if parent else {"claimed_host": shortened(link.name, 255)}
        self.require(who, run.id, "start", text, process=shortened(spawn.serial, 64), claimed_line=line, **origin)
        self._runs[run.reporting.token] = run
        return run

    def request(self, link: Link, request: Message, other_host: str = "") -> None:
        """Record a request that starts no process here, before it is served. Asking for a state is not recorded."""
        within = b""
        match request:
            case Spawn(within=within):
                text = "start a process"
            case Kill(serial=name):
                text = f"kill {name}"
            case ReadJob(name=name, part=part):
                text = f"read the {part} of the job {name}"
            case Connect(name=name):
                text = f"connect to the channel {name}"
            case _:
                return
        run = self._asker(link, within)
        if who := self._who(link, run):
            self.require(who, run.id if run else _new_id(), "request", text + f" on {other_host}" * bool(other_host))

    def refusal(self, link: Link, reason: str, line: str = "") -> None:
        if run := self.links.get(link):
            run.note("refusal", _local(reason))
        elif who := self._who(link, None):
            self.note(who, _new_id(), "refusal", _local(reason), claimed_line=shortened(line, events.LONGEST_LINE))

    def stranger(self, key: str, address: str) -> None:
        """Record a key that is not trusted. Anyone can make keys, so all of them share one entry a minute."""
        if time.monotonic() < self._stranger_due:
            self._strangers += 1
            return
        others = f"; {self._strangers} earlier attempts by such keys were left out" * bool(self._strangers)
        self._stranger_due, self._strangers = time.monotonic() + _STRANGER_SECONDS, 0
        text = f"The key {key}, from {address}, is not trusted{others}"
        self._append(_Who("(unknown)", key, address, is_limited=False), _new_id(), "refusal", text)

    def _asker(self, link: Link, token: bytes) -> Run | None:
        """A fork of a process connects anew, as the local user, so only its token tells whose it is."""
        return self.links.get(link) or (None if link.caller.key else self._find(token))

    def _who(self, link: Link, run: Run | None) -> _Who | None:
        caller = link.caller
        if run is None and not caller.key:
            return None
        return run.who if run else _Who(caller.name, caller.key, link.address, caller.rights is not None)

    # Events

    def receive(self) -> None:
        for _ in range(_BATCH):
            try:
                datagram, sender = self._socket.recvfrom(events.DATAGRAM_BYTES)
            except OSError:
                return
            answer = events.RECORDED
            try:
                event = events.decode(datagram)
                if (run := self._find(event.token)) is None:
                    raise FamkeError(f"The process on {HOST} ended long ago, so nothing more can be recorded for it")
                run.note(event.kind, _local(event.text) if event.kind in ("refusal", "failure") else event.text)
            except (msgspec.DecodeError, UnicodeError):
                continue
            except FamkeError as error:
                answer = str(error).encode(errors="replace")
            if sender:
                with suppress(OSError):
                    self._socket.sendto(answer, sender)

    def retire(self, run: Run) -> None:
        self._ended[run.reporting.token] = self._runs.pop(run.reporting.token, run)
        if len(self._ended) > _REMEMBERED_RUNS:
            self._ended.popitem(last=False)

    def _find(self, token: bytes) -> Run | None:
        return self._runs.get(token) or self._ended.get(token)

    # Entries

    def require(self, who: _Who, id_: str, event: str, text: str, **fields: str) -> None:
        """Write the entry of something that is about to be done, or for a limited key refuse that."""
        if not self._has_room(who):
            rate = f"it may add {HOURLY_BYTES // 10**6} MB an hour, so try again later"
            raise FamkeError(f"The key {who.name} has used up its share of the record on {HOST}: {rate}")
        if (cause := self.write(who, id_, event, text, **fields)) and who.is_limited:
            raise FamkeError(f"The key {who.name} is refused, as the record on {HOST} cannot be written: {cause}")

    def note(self, who: _Who, id_: str, event: str, text: str, **fields: str) -> None:
        """Write an entry if there is room. The first that finds none is written too, as it tends to say why."""
        if self._has_room(who):
            self.write(who, id_, event, text, **fields)
        elif who in self._missed:
            self._missed[who] += 1
        else:
            self._missed[who] = 0
            self.write(who, id_, event, text, **fields)

    def write(self, who: _Who, id_: str, event: str, text: str, **fields: str) -> str | None:
        """Return why the entry could not be written, if so."""
        if who in self._missed and self._has_room(who):
            self._own_up(who)
        if cause := self._append(who, id_, event, text, **fields):
            self._missed[who] += 1
        return cause

    def _own_up(self, who: _Who) -> None:
        count = self._missed[who]
        text = f"{count} entries were left out, as the key's share was used up or the record could not be written"
        if not (count and self._append(who, _new_id(), "omitted", text)):
            del self._missed[who]

    def _has_room(self, who: _Who) -> bool:
        return not who.is_limited or self._quotas.has_room(who.account)

    def _append(self, who: _Who, id_: str, event: str, text: str, **fields: str) -> str | None:
        fields.update(id=id_, name=who.name, key=who.key, address=who.address, event=event, text=shortened(text))
        line = log_files.line_of(log_files.Entry(time=datetime.now(UTC), **fields))
        try:
            self._writer.append(line)
        except OSError as error:
            return error.strerror or str(error)
        if who.is_limited:
            self._quotas.charge(who.account, len(line))
        return None


def _new_id() -> str:
    return os.urandom(6).hex()


def _local(reason: str) -> str:
    return reason.replace(HOST, "this host")
