"""Replaces names at given places in a source, and keeps its layout."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import pairwise

from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import TAB_WIDTH, Token
from esther.compiler.syntax.walk import walk

_OPENS_BLOCK = ("_WHERE", "_LET", "_OF", "_DO", "HASH")
Edit = tuple[int, int, str]
"""The start and the end of some text, and what takes its place."""


def rewritten(
    source: Source, nodes: Sequence[tree.Node], spans: Sequence[Span], old: str, new: str, tokens: Sequence[Token] = ()
) -> str:
    return edited(source.text, renamings(source, nodes, spans, old, new), tokens)


def renamings(source: Source, nodes: Sequence[tree.Node], spans: Sequence[Span], old: str, new: str) -> list[Edit]:
    """Each span ends in the old name, which may be qualified. The field of a pun keeps its name: `{rate = factor}`."""
    puns = puns_in(nodes)
    text, edits = source.text, dict[int, Edit]()
    for span in spans:
        end = (start := span.start + span.text.rindex(old)) + len(old)
        written = f"{old} = {new}" if span in puns else new
        if is_word(new) and not is_word(old):
            written = " " * (text[start - 1 : start] not in " (.") + written + " " * (text[end : end + 1] not in " )\n")
        edits[start] = start, end, written
    return list(edits.values())


def puns_in(nodes: Sequence[tree.Node]) -> set[Span]:
    records = [node for node in walk(*nodes) if isinstance(node, tree.Record)]
    return {path[0].span for record in records for path, value in record.fields if path and value is path[0]}


def edited(text: str, edits: Collection[Edit], tokens: Sequence[Token]) -> str:
    parts, position = list[str](), 0
    for start, end, written in with_indentations(text, edits, tokens):
        parts += text[position:start], written
        position = end
    return "".join(parts) + text[position:]


def is_word(name: str) -> bool:
    return name[0].isalpha() or name[0] in "_`"


def with_indentations(text: str, edits: Collection[Edit], tokens: Sequence[Token]) -> list[Edit]:
    """A block that opens to the right of a replaced name moves, and its further lines must move with it."""
    found: list[Edit] = []
    blocks: list[tuple[int, int]] = []  # The column of each open block, and how far it moves.
    pending, shift = sorted(edits, reverse=True), 0
    for previous, token in pairwise(tokens[:-1]):
        while pending and pending[-1][0] < token.start:
            start, end, written = pending.pop()
            shift += len(written) - (end - start)
        if token.starts_line:
            while blocks and blocks[-1][0] > token.column:
                blocks.pop()
            shift, start = blocks[-1][1] if blocks else 0, text.rfind("\n", 0, token.start) + 1
            if shift and (margin := text[start : token.start]).isspace():
                found.append((start, token.start, " " * (len(margin.expandtabs(TAB_WIDTH)) + shift)))
        elif previous.kind in _OPENS_BLOCK:
            blocks.append((token.column, shift))
    return sorted([*edits, *found])
