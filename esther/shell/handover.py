"""Brings back what a line did to the shell's names and variables, after Ctrl-Z has moved it to a copy of the shell."""

from __future__ import annotations

import pickle
from functools import partial

from esther.commands.jobs import sh_state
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

_Bindings = dict[str, bytes | None]
"""A name's new value, or None if a saved name has taken its place."""


class Handover:
    """It is made before the copy is, so both have its file."""

    def __init__(self, session: Session) -> None:
        self._session, self._context = session, session.workspace.context
        self._entries, self._file = dict(session.names.entries), nameless_file()
        self._state: sh_state.Snapshot = {}

    def begin(self) -> None:
        """In the shell, which has what the line changed before it moved."""
        self._state = sh_state.snapshot(self._context)

    def leave(self) -> None:
        """In the copy, when the line has ended."""
        entries, linker = self._session.names.entries, self._session.linker
        bindings: _Bindings = dict.fromkeys(self._entries.keys() - entries.keys() - {LAST})
        for name, entry in entries.items():
            if name != LAST and entry is not self._entries.get(name) and isinstance(new := entry.meaning, ValueName):
                bindings[name] = encoded(self._context, Dynamic(linker.value(new.ref), new.scheme))
        write_at(self._file, 0, pickle.dumps((bindings, sh_state.snapshot(self._context))))

    def collect(self, is_foreground: bool) -> None:
        """In the shell, when the copy has ended."""
        names, jobs = self._session.names, Jobs.of(self._context)
        try:
            bindings, state = pickle.loads(read_and_close(self._file))
            if state != self._state:
                jobs.changes.append(partial(sh_state.apply, self._state, state, is_foreground=is_foreground))
            for name, data in bindings.items():
                if data is None:
                    names.entries.pop(name, None)
                else:
                    dynamic = dynamic_io.from_bytes(self._session.linker, f"`{name}`", data, trusted=True)
                    names.bind(name, dynamic.scheme, dynamic.value)
        except (EOFError, pickle.UnpicklingError):  # It was killed.
            pass
        except CATCHABLE as error:
            jobs.tell(headline(as_error(as_dynamic(error)).message) + "\n")
