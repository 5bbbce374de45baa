"""What a process does with the list that it is giving, once nobody reads that.

The lines of `apt upgrade` and those of `tail -f` have one type, so the two are told apart by what makes them. When in
doubt, a list is read to its end: an endless job can be seen and killed, but half an upgrade cannot be taken back.
"""

from __future__ import annotations

import re
import time
from collections import deque

from esther.effects.context import Context
from esther.remote.hosts.messages import NOTHING, Kind
from esther.remote.hosts.network import PeerLink
from esther.system import files
from esther.system.interface import STDOUT
from famke.caller.peer import Parent, Peer
from famke.wire.protocol import RESULT_BYTES
from famke.worker import process_tree
from store.model import types, values
from store.model.types import Scheme
from store.model.values import UNIT, Value

_LOOK_SECONDS = 0.5
_MOST_UNREAD_BYTES = 256 << 20
_MOST_HELD_BYTES = 256 << 10
_LINES = types.applied(types.LIST, types.STRING)
_FOLLOWER = re.compile(
    r"""(?: (?:sudo|stdbuf|nice) \  (?:-u\ \S+\ |-\S+\ )* )* (?:\S*/)?
    (?: (?: tail (?!.*\ --pid) | journalctl | (?:docker|podman|kubectl) (?:\ \S+)* \ logs )
            (?:\ \S+)*? \  (?: -[a-z0-9]*[fF][a-z0-9]* | --follow (?:=\S+)? )
      | dmesg (?:\ \S+)*? \  (?: -[a-zA-Z]*[wW][a-zA-Z]* | --follow\S* )
      | inotifywait (?:\ \S+)*? \  (?: -[a-z]*m[a-z]* | --monitor )
      | ping (?!.*\ -[a-zA-Z]*[cw]) | yes
    ) (?:\ |$)""",
    re.VERBOSE,
)
_TAKES_SOME = re.compile(r"(?:\S*/)?(?:head\b|e?grep\b.* (?:-[a-zA-Z]*[mq]|--max-count|--quiet)|sed\b.*q\b)")


class ResultLink(PeerLink):
    """The link to the parent. In a job, the lines of a source are printed as well, so they can be read as they come."""

    def __init__(self, context: Context, link: PeerLink, *, is_job: bool) -> None:
        super().__init__(link.network, link.peer, link.name)
        self.context, self.is_job = context, is_job
        self._unread_bytes, self._due = 0, 0.0
        self._has_source = self._was_stream = self._was_cut = False
        self._held = deque[tuple[int, Value]]()
        """The last batches of lines, with their sizes. They are printed if this becomes a job."""
        self._held_bytes = 0

    @property
    def _is_unread(self) -> bool:
        return isinstance(self.peer, Parent) and self.peer.is_unread

    def send(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> int:
        size = super().send(kind, scheme, value)
        if kind is Kind.LIST:
            self._has_source = any(source.is_open for source in self.context.sources)
        elif kind is Kind.BATCH:
            self._unread_bytes += size if self.is_job or self._is_unread else 0
            if self._has_source and scheme.body == _LINES:
                self._held.append((size, value))
                self._held_bytes += size
        self._print_or_hold()
        return size

    def _print_or_hold(self) -> None:
        """An action that a job has called prints nothing: its lines still go to that job."""
        if self._held and (self.is_job or (isinstance(self.peer, Parent) and self.peer.is_orphaned)):
            lines = [f"{line}\n" for _, batch in self._held for line in values.items_of(batch)]
            note = "[earlier output was not kept]\n" * self._was_cut
            self._held.clear()
            self._held_bytes, self._was_cut = 0, False
            files.write_text(self.context.system, STDOUT, note + "".join(lines))
        while self._held_bytes > _MOST_HELD_BYTES:
            self._held_bytes -= self._held.popleft()[0]
            self._was_cut = True

    def end_if_unread(self) -> None:
        """The action has given its list. From now on, the process ends if that is a stream with no reader."""
        self.context.waiter.flushers.append(self._look)

    def _look(self) -> None:
        """It must be a stream twice in a row, as a pipeline's programs do not all start and end at once."""
        self.context.waiter.flush_within(_LOOK_SECONDS)
        if self.is_busy or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _LOOK_SECONDS / 2
        self.network.call(self.peer.session.catch_up)
        if isinstance(self.peer, Parent) and self.peer.is_unread:
            self._print_or_hold()
            for peer in self._nested():
                self.network.call(peer.stop_reading)
            was_stream, self._was_stream = self._was_stream, self._is_stream()
            if was_stream and self._was_stream:
                self.network.call(self.peer.end_unread)

    def _nested(self) -> list[Peer]:
        """Return the actions that this one is waiting for. Each decides for itself whether it is a stream."""
        spawned = {link.peer for link in self.network.spawned.values()}
        return [peer for peer in self.network.actions - spawned if peer.ending is None]

    def _is_stream(self) -> bool:
        programs, nested = process_tree.own_programs(), self._nested()
        if self._unread_bytes > (_MOST_UNREAD_BYTES if programs or nested else RESULT_BYTES):
            return True
        if nested or any(_TAKES_SOME.match(line) for line, _ in programs):
            return False
        follows = [bool(_FOLLOWER.match(line)) for line, is_filter in programs if not is_filter]
        return all(follows) and bool(follows or self.context.shell.followed)
