"""Respells a definition so that, among the other files of a dump, each name in it means what it meant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.data_files import READERS
from esther.compiler.resolve.environment import Environment, Layer
from esther.compiler.syntax import tree
from esther.compiler.syntax.parser import tokens_of
from esther.compiler.typecheck.units import check_declarations
from esther.library.rewriting import edited, puns_in
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, Fixity, TypeName, fingerprint, is_instance_key
from store.errors import StoreError
from store.model import types
from store.model.notation import show_scheme, show_type


class NoText(Exception):
    """Why a name cannot be written as text, in words that follow "as"."""


class Spelling(Struct, frozen=True):
    """A key as the dump writes it, what that means, and the import that it needs, if any."""

    key: str
    entry: Entry | None
    line: str = ""


def checked(workspace: Workspace, text: str, layers: Sequence[Layer]) -> Environment:
    try:
        items = [item for item in workspace.parse(Source(text)) if isinstance(item, tree.Declaration)]
        if not items:
            raise NoText("it has no source")
        with workspace.reading([*layers, workspace.library]) as environment:
            check_declarations(items, environment)
            workspace.fetch(environment, *environment.declared.values())
    except (Problem, StoreError):
        raise NoText("its source does not check beside the other names") from None
    return environment


def respelt(
    workspace: Workspace, source: str, own: Mapping[str, Entry], meant: Sequence[Layer], around: Sequence[Layer],
    spell: Callable[[str], Spelling],
) -> tuple[str, set[str]]:  # fmt: skip
    """Return the text and its imports. The source was checked in the layers `meant`, and will be in those `around`."""
    before = checked(workspace, source, [{key: own[key] for key in own if not is_instance_key(key)}, *meant])
    edits: dict[tuple[int, int], str] = {}
    spelt: dict[str, Entry] = {}
    imports: set[str] = set()
    puns = {span.start for span in puns_in(workspace.parse(Source(source)))}

    def use(span: Span, key: str) -> None:
        spelling, old = spell(key), key.rpartition(" ")[2]
        imports.add(spelling.line)
        spelt.update({spelling.key: spelling.entry} if spelling.entry else {})
        if spelling.key != key and old in span.text:
            start = span.start + span.text.index(old)
            edits[start, start + len(old)] = f"{old} = " * (start in puns) + spelling.key.rpartition(" ")[2]

    for span, key in before.mentions:
        if key.startswith("file ") and span in before.query_types:
            call, type_ = before.query_types[span]
            edits |= {(call.start, call.start): "(", (call.end, call.end): f" :: {show_type(type_)})"}
        elif key.startswith("file "):
            call, name = _reader_before(before, span)
            edits |= _with_file_type(before, call, span, key, spell(READERS[name]).key + " []" * ("With" not in name))
            imports.add(spell(READERS[name]).line)
        elif key not in before.declared and not is_instance_key(key):
            use(span, key)
    tokens = tokens_of(Source(source), workspace.libraries.tables) if edits else []
    text = edited(source, [(*place, new) for place, new in edits.items()], tokens)
    for key, entry in own.items():
        if entry.fixity and not _declares_fixity(workspace, source, key):
            hidden = workspace.library.get(key)
            if entry.fixity != ((hidden and hidden.fixity) or Fixity()):
                text = f"({key}) {entry.fixity}\n{text}"
    keys = {key for _, key in before.mentions if is_instance_key(key)}
    if text != source or any(_nearest(around, key) != _nearest(meant, key) for key in keys):
        after = checked(workspace, text, [spelt, *around]).declared
        if any(fingerprint(after.get(key)) != fingerprint(entry) for key, entry in before.declared.items()):
            raise NoText("its source would mean something else beside the other names")
    return text, imports - {""}


def _nearest(layers: Sequence[Layer], key: str) -> list[bytes]:
    return list(dict.fromkeys([fingerprint(entry) for layer in layers if (entry := layer.get(key))]))


def _declares_fixity(workspace: Workspace, source: str, key: str) -> bool:
    """A constructor's or a method's fixity is part of its type or class."""
    return any(
        not isinstance(item, tree.Local)
        or (isinstance(item, tree.Signature) and item.name.text == key and "infix" in item.span.text.partition("::")[0])
        for item in workspace.parse(Source(source))
    )


def _reader_before(before: Environment, path: Span) -> tuple[Span, str]:
    calls = [(span, name) for span, name in before.mentions if name in READERS and span.end <= path.start]
    if not calls:
        raise NoText("it has the type of a data file")
    return max(calls, key=lambda each: each[0].start)


def _with_file_type(before: Environment, call: Span, path: Span, key: str, reader: str) -> dict[tuple[int, int], str]:
    """`open "file"` is written with the type that the file had, so that installing it needs no file."""
    if (known := before.find(TypeName, key)) is None:
        raise NoText("it has the type of a data file")
    read = before.read_types.get(path.end) or types.applied(types.IO, known.body)
    type_ = show_scheme(types.Scheme(known.arity, read))
    return {(call.start, call.end): f"({reader}", (path.end, path.end): f" :: {type_})"}
