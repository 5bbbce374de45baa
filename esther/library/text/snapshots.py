"""Writes a value that has no source as a literal, if that reads back as the very same value."""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.resolve.environment import Layer
from esther.library.text.scoping import NoText, checked
from esther.runtime.show import show, write
from esther.session.workspace import Workspace
from store.encoding import codec, objects
from store.encoding.entries import Entry, ValueName
from store.model import types, values
from store.model.notation import show_scheme

_MOST_ELEMENTS, _MOST_BYTES, _WIDTH = 1000, 100_000, 100


def literal(workspace: Workspace, key: str, entry: Entry, layers: Sequence[Layer]) -> str:
    """A value with code in it is never evaluated, as that might not end."""
    meaning, linker = entry.meaning, workspace.linker
    if entry.definitions is None:
        raise NoText("it was saved by an earlier release, which did not note what it uses")
    if not isinstance(meaning, ValueName) or meaning.constructor or entry.fixity or not key.isidentifier():
        raise NoText("it has no source")
    held = workspace.pool.closure([meaning.ref.digest])
    if any(each.kind in (objects.CODE, objects.PYTHON) for each in held):
        raise NoText("it is a snapshot of code, or of a value that is not all computed")
    pieces: list[str] = []
    value = linker.unshared(meaning.ref)
    size = sum([len(each.data) for each in held])
    if size > _MOST_BYTES or write(value, pieces.append, _MOST_ELEMENTS, as_source=True):
        raise NoText("it is a large snapshot")
    shown = "".join(pieces)
    if len(shown) > _WIDTH and types.arguments_of(types.LIST, meaning.scheme.body):
        shown = "\n    [ " + "\n    , ".join([show(item, as_source=True) for item in values.iterate(value)]) + "\n    ]"
    text = f"{key} :: {show_scheme(meaning.scheme)}\n{key} ={'' if shown[0] == chr(10) else ' '}{shown}"
    try:
        environment = checked(workspace, text, layers)
        back = environment.declared[key].meaning
        named = [environment.find(ValueName, name) for _, name in environment.mentions if name in environment.found]
        library = [each.meaning for _, name in environment.mentions if (each := environment.standard(name))]
        is_data = all(each is None or each.constructor or each in library for each in named)
        if isinstance(back, ValueName) and back.scheme == meaning.scheme and is_data:
            values.force_fully(again := linker.unshared(back.ref))
            if codec.encode(again, linker).digest == codec.encode(value, linker).digest:
                return text
    except (NoText, values.Raised):
        pass
    raise NoText("it is a snapshot that no literal gives exactly")
