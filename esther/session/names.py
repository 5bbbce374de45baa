"""The names that belong to one shell: those of `let` and `<-`, and `it`.

Each is an object in the pool, like a stored name, so that saved code can depend on it and so that it can
be rebuilt if Ctrl-C cuts its evaluation short.
"""

from __future__ import annotations

from collections.abc import Iterator

from esther.compiler.codegen.linker import Linker
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Ref
from store.model.types import Scheme
from store.model.values import Value

LAST = "it"


class ShellNames:
    def __init__(self, linker: Linker) -> None:
        self.linker = linker
        self.entries: dict[str, Entry] = {}
        self._result: tuple[Scheme, Value] | None = None
        self._last: Ref | None = None

    def get(self, key: str, /) -> Entry | None:
        if key == LAST and self._result is not None:
            self.bind(LAST, *self._result)
            self._result = None
        return self.entries.get(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def schemes(self) -> dict[str, Scheme]:
        """Return the values' types. Unlike `get`, this never encodes the last result."""
        found = {key: each.meaning.scheme for key, each in self.entries.items() if isinstance(each.meaning, ValueName)}
        return found if self._result is None else found | {LAST: self._result[0]}

    def bind(self, name: str, scheme: Scheme, value: Value) -> None:
        self.entries[name] = self.entry_of(scheme, value)

    def entry_of(self, scheme: Scheme, value: Value) -> Entry:
        ref = self.linker.freeze(value, scheme)
        self.linker.remember(ref, value)
        return Entry(ValueName(scheme, ref))

    def note_result(self, result: tuple[Scheme, Value] | None) -> None:
        """An action's result is encoded only if `it` is used. After one too long to keep, there is no `it`."""
        self._replace_last(None)
        self._result = result
        self.entries.pop(LAST, None)

    def note_expression(self, meaning: ValueName, value: Value) -> None:
        self._replace_last(meaning.ref)
        self.linker.remember(meaning.ref, value)
        self.entries[LAST] = Entry(meaning)

    def _replace_last(self, ref: Ref | None) -> None:
        if self._last is not None:
            self.linker.release(self._last)
        self._last, self._result = ref, None
