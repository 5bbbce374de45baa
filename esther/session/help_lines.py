"""Lines that ask for a page of the manual: `help`, `help "foldl"`, and as in other shells `help foldl`."""

from __future__ import annotations

from contextlib import suppress

from esther.compiler.syntax import tree
from esther.compiler.syntax.bare_commands import Owner
from esther.session.vocabulary import Vocabulary
from store.encoding.entries import ValueName
from store.errors import StoreError
from store.model import types


def requested(item: tree.Item, names: Vocabulary) -> tree.Expr | None:
    """Return the action that gives the page, if that is all that the item does."""
    match item:
        case tree.Name(span, "help") if names.owner("help") is Owner.LIBRARY:
            return tree.Chain(span, (item, tree.Literal(span, "")))
        case tree.Chain(span, (tree.Name(_, "help" | "definition") as verb, topic)):
            if names.owner(verb.text) is not Owner.LIBRARY:
                return None
            if isinstance(topic, tree.Name) and not _is_string(topic.text, names):
                return tree.Chain(span, (verb, tree.Literal(topic.span, topic.text)))
            return item
    return None


def _is_string(name: str, names: Vocabulary) -> bool:
    with suppress(StoreError), names.workspace.store.lock():
        for layer in names.layers:
            if entry := layer.get(name):
                return isinstance(entry.meaning, ValueName) and entry.meaning.scheme.body == types.STRING
    return False
