"""Brings back what a line did to the shell's own names, after Ctrl-Z has moved it to a copy of the shell."""

from __future__ import annotations

from msgspec import DecodeError, msgpack

from esther.commands.jobs.subshells import encoded
from esther.commands.jobs.table import Jobs
from esther.compiler.diagnostics.render import headline
from esther.effects import dynamic_io
from esther.runtime.failures import CATCHABLE, as_dynamic, as_error
from esther.session.names import LAST
from esther.session.session import Session
from esther.system.scratch import nameless_file, read_and_close, write_at
from store.encoding.entries import ValueName
from store.model.values import Dynamic

_Changes = dict[str, bytes | None]
"""A name's new value, or None if a saved name has taken its place."""


class Handover:
    """It is made before the copy is, so both have its file."""

    def __init__(self, session: Session) -> None:
        self._session, self._context = session, session.workspace.context
        self._before, self._file = dict(session.names.entries), nameless_file()

    def leave(self) -> None:
        """In the copy, when the line has ended well."""
        entries, linker = self._session.names.entries, self._session.linker
        changes: _Changes = dict.fromkeys(self._before.keys() - entries.keys() - {LAST})
        for name, entry in entries.items():
            if name != LAST and entry is not self._before.get(name) and isinstance(new := entry.meaning, ValueName):
                changes[name] = encoded(self._context, Dynamic(linker.value(new.ref), new.scheme))
        write_at(self._file, 0, msgpack.encode(changes))

    def collect(self) -> None:
        """In the shell, when the copy has ended."""
        names = self._session.names
        try:
            changes = msgpack.decode(read_and_close(self._file), type=_Changes)
            for name, data in changes.items():
                if data is None:
                    names.entries.pop(name, None)
                else:
                    dynamic = dynamic_io.from_bytes(self._session.linker, f"`{name}`", data, trusted=True)
                    names.bind(name, dynamic.scheme, dynamic.value)
        except DecodeError:  # The line failed or was killed, and so bound nothing.
            pass
        except CATCHABLE as error:
            Jobs.of(self._context).tell(headline(as_error(as_dynamic(error)).message) + "\n")
