"""Half-expanded words as text, for the tracer.

`«a b»` is the result of an expansion that has yet to be split, `"a b"` is quoted, and `[a b]` is a finished field.
What has not been reached is shown as the script has it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby

from esther.posix.expansion.pieces import Field, Kind, Piece, unquoted
from esther.posix.expansion.substitution import Expansion, Waiting
from esther.posix.syntax import printer, tree


def finished(fields: Iterable[str]) -> str:
    return " ".join(f"[{field}]" for field in fields)


def half_expanded(done: Sequence[Field], current: Expansion | None, later: Sequence[tree.Word]) -> str:
    words = [_pieces(field, "{}") for field in done]
    if current:
        words.append(_made(current) + _pending(current))
    return " ".join([*words, *map(printer.show_word, later)])


def _pieces(pieces: Iterable[Piece], expanded: str = "«{}»") -> str:
    forms = {Kind.WRITTEN: "{}", Kind.EXPANDED: expanded, Kind.QUOTED: '"{}"', Kind.BREAK: " "}
    return "".join(forms[kind].format(unquoted(run)) for kind, run in groupby(pieces, lambda piece: piece.kind))


def _made(expansion: Expansion) -> str:
    """Show the pieces, and among them the opening of each expansion that waits for its word."""
    shown, start = "", 0
    for part, _ in expansion.pending:
        if isinstance(part, Waiting):
            opening = "$((" if isinstance(part.node, tree.Arithmetic) else f"${{{part.node.name}{part.node.operator}"
            shown += _pieces(expansion.pieces[start : part.start]) + opening
            start = part.start
    return shown + _pieces(expansion.pieces[start:])


def _pending(expansion: Expansion) -> str:
    shown = ""
    for is_quoted, run in groupby(reversed(expansion.pending), _is_in_quotes):
        parts = [part for part, _ in run]
        if is_quoted:
            shown += printer.show_word(
                (tree.DoubleQuoted(tuple(part for part in parts if not isinstance(part, Waiting))),)
            )
        else:
            shown += "".join(
                _closing(part) if isinstance(part, Waiting) else printer.show_word((part,)) for part in parts
            )
    return shown


def _is_in_quotes(item: tuple[tree.Part | Waiting, Kind]) -> bool:
    return item[1] is Kind.QUOTED and not isinstance(item[0], Waiting)


def _closing(waiting: Waiting) -> str:
    return "))" if isinstance(waiting.node, tree.Arithmetic) else "}"
