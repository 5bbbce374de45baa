"""Renames in the examples of a doc comment, where it is certain that they mean the name."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.definitions import group_definitions
from esther.compiler.resolve.expressions import resolve, resolve_block
from esther.compiler.resolve.patterns import PatternReader
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.syntax.walk import walk
from esther.library.rewriting import rewritten
from esther.session.vocabulary import Vocabulary
from esther.session.workspace import Workspace
from store.encoding.entries import class_key, type_key

_WORD_OR_LITERAL = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[\w`]+""")


def renamed_in_doc(doc: str, keys: Collection[str], new: str, workspace: Workspace) -> str:
    """The keys end in the same word. An example stays if it spans lines, does not resolve or has the new word."""
    old, lines = next(iter(keys)).rpartition(" ")[2], doc.split("\n")
    if old not in doc:
        return doc
    vocabulary, is_output = Vocabulary(workspace, layers := workspace.search_path()), False
    with workspace.reading(layers) as environment:
        scope = Scope(environment)
    for at, line in enumerate(lines):
        if not (found := re.match(r"\s*> ", line)):
            is_output = is_output and bool(line.strip())
            lines[at] = _in_output(line, keys, old, new) if is_output else line
            continue
        is_output, source = True, Source(line[found.end() :])
        environment.mentions.clear()
        with suppress(Problem):
            items = workspace.parse(source, vocabulary)
            scope = _resolve(items, scope)
            words = [node.text for node in walk(*items) if isinstance(node, tree.Name)]
            if new not in words and not re.match(r"\s*(\||>  )", "".join(lines[at + 1 : at + 2])):
                spans = [span for span, key in [*environment.mentions, *_types(items)] if key in keys]
                lines[at] = found[0] + rewritten(source, items, spans, old, new)
    return "\n".join(lines)


def _resolve(items: Sequence[tree.Item], scope: Scope) -> Scope:
    """Return the scope of the next example."""
    match items:
        case (tree.Invocation(name=name, arguments=arguments),):
            resolve(tree.Tuple(name.span, (name, arguments)), scope)
        case (tree.Bind(_, pattern, action),):
            resolve(action, scope)
            (reader := PatternReader(scope)).read(pattern)
            return reader.inner_scope()
        case (tree.Definitions(_, declarations),):
            return resolve_block(group_definitions(declarations, scope), scope)[1]
        case (item,) if isinstance(item, tree.Expr):
            resolve(item, scope)
        case _:
            block = group_definitions([item for item in items if isinstance(item, tree.Local)], scope)
            return resolve_block(block, scope)[1]
    return scope


def _types(items: Sequence[tree.Item]) -> Iterator[tuple[Span, str]]:
    for node in walk(*items):
        if isinstance(node, tree.TypeWord):
            yield node.span, type_key(node.text)
        elif isinstance(node, tree.Context):
            yield node.klass.span, class_key(node.klass.text)


def _in_output(line: str, keys: Collection[str], old: str, new: str) -> str:
    """Only a line with a type is sure to be a value, in which a word is a constructor."""
    value, mark, type_ = line.rpartition(" :: ")
    if not (mark and old[0].isupper()):
        return line

    def replaced(text: str, is_meant: bool) -> str:
        return _WORD_OR_LITERAL.sub(lambda found: new if found[0] == old and is_meant else found[0], text)

    return replaced(value, old in keys) + mark + replaced(type_, any(" " in key for key in keys))
