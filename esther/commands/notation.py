"""Writes a command for a reader, or for another shell. Variables and wildcards are left for whoever runs it."""

from __future__ import annotations

import re
from typing import Any

from msgspec.structs import replace

from esther.commands.tree import rewritten
from esther.posix.syntax import braces, printer, tree
from esther.posix.syntax.tokens import BASH_RESERVED_WORDS
from esther.runtime.command_values import sh_quote
from esther.system import globbing


def sh_text(command: tree.Command) -> str:
    """What is one argument in Esther's dialect is quoted, so that it is one in any."""
    has_documents = any(type(node) is tree.HereDocument and not node.is_string for node in tree.walk(command))
    return (printer.show if has_documents else printer.show_line)(rewritten(command, _with_quotes))


def fixed_text(word: tree.Word) -> str | None:
    """Return what a word without braces gives, if that is the same wherever it is expanded."""
    parts = flattened(word)
    texts = [part.text for part in parts if isinstance(part, tree.Literal | tree.Quoted)]
    return "".join(texts) if len(texts) == len(parts) and not has_wildcards(word) else None


def flattened(word: tree.Word) -> list[tree.Part]:
    """Take the text out of double quotes. Any other part keeps a pair to itself."""
    parts: list[tree.Part] = []
    for part in word:
        for each in (part.parts or (tree.Quoted(""),)) if isinstance(part, tree.DoubleQuoted) else ():
            match each:
                case tree.Literal(text) | tree.Quoted(text) | tree.Values((text,)):
                    parts.append(tree.Quoted(text))
                case _:
                    parts.append(tree.DoubleQuoted((each,)))
        if not isinstance(part, tree.DoubleQuoted):
            parts.append(tree.Quoted(part.texts[0]) if isinstance(part, tree.Values) and len(part.texts) == 1 else part)
    return parts


def has_wildcards(word: tree.Word) -> bool:
    texts = [part for part in flattened(word) if isinstance(part, tree.Literal | tree.Quoted)]
    pattern = "".join([globbing.escape(part.text) if isinstance(part, tree.Quoted) else part.text for part in texts])
    return "://" not in pattern and not re.match(r"-[^=]*=", pattern) and globbing.has_wildcards(pattern)


def _with_quotes(node: Any) -> Any:
    match node:
        case tree.Simple(dialect=tree.ESTHER) | tree.For(dialect=tree.ESTHER):
            words = [each for word in node.words for each in braces.expand(word)]
            return replace(node, words=tuple([_quoted(word, is_first=not at) for at, word in enumerate(words)]))
        case tree.FileRedirection(_, _, target):
            return replace(node, target=_quoted(target))
        case tree.Assignment(_, value):
            return replace(node, value=tuple(map(_bare, value)))
        case tree.DoubleQuoted(parts):
            return replace(node, parts=tuple(map(_in_quotes, parts)))
    return node


def _quoted(word: tree.Word, *, is_first: bool = False) -> tree.Word:
    parts = [tree.DoubleQuoted((_in_quotes(part),)) if isinstance(part, tree.Parameter) else part for part in word]
    bare = tuple(map(_bare, parts))
    text = printer.show_word(bare)
    return tuple(parts) if is_first and ("=" in text or text in BASH_RESERVED_WORDS or text == "time") else bare


def _bare(part: tree.Part) -> tree.Part:
    """Write plain text in one way: in single quotes, if it needs any."""
    match part:
        case tree.DoubleQuoted() if (fixed := fixed_text((part,))) is not None:
            return _bare(tree.Quoted(fixed))
        case tree.Quoted(text) | tree.Values((text,)) if sh_quote(text) == text:
            return tree.Literal(text)
    return part


def _in_quotes(part: tree.Part) -> tree.Part:
    """Within `"${NAME:-...}"` a tilde is an ordinary character."""
    if type(part) is not tree.Parameter:
        return part
    return replace(part, word=tuple([tree.Parameter("HOME") if each == tree.Tilde("") else each for each in part.word]))
