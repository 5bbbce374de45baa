"""Word expansion as a transition system: substitution, field splitting, pathname expansion, quote removal.

A tracer is told of each step that changes something, with all the words as they then stand. Each word goes through
the stages before the next begins, so it sees what earlier words did to IFS and to the files.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from esther.posix.expansion import pathnames, splitting
from esther.posix.expansion.pieces import EMPTY, NOTHING, Field, Kind, Piece, for_matching, unquoted
from esther.posix.expansion.substitution import Expansion
from esther.posix.state import DEFAULT_IFS, Shell
from esther.posix.syntax.tree import ESTHER, POSIX, Range, Values, Word

_GAP = r"(?:^|/)\0+\*?(?:/|$)"
"""Finds a part of a path that is only empty expansions, which null characters stand for, and perhaps a `*`."""


def fields(shell: Shell, words: Sequence[Word]) -> list[str]:
    done: list[Field] = []
    if shell.dialect is not POSIX:
        from esther.posix.syntax import braces

        match words:  # These may be long, and have nothing to expand.
            case [(Values(texts),)]:
                return list(texts)
            case [(Range() as numbers,)]:
                return braces.texts(numbers)
        words = [each for word in words for each in braces.expand(word)]
    for index, word in enumerate(words):
        later = words[index + 1 :] if shell.tracer else ()
        done += after_substitution(shell, substitute(shell, word, Kind.WRITTEN, done, later), done, later)
    return _remove_quotes(shell, done)


def after_substitution(
    shell: Shell, pieces: list[Piece], done: Sequence[Field] = (), later: Sequence[Word] = ()
) -> list[Field]:
    """Split one word, and expand its patterns."""
    split = splitting.split(pieces, shell.variables.get("IFS", DEFAULT_IFS))
    if shell.tracer and any(piece.kind in (Kind.EXPANDED, Kind.BREAK) for piece in pieces):
        _tell(shell, "field splitting", [*done, *split], later=later)
    if "noglob" not in shell.options and any(map(pathnames.is_pattern, split)):
        split = [path for field in split for path in pathnames.expand(shell, field)]
        if shell.tracer:
            _tell(shell, "pathname expansion", [*done, *split], later=later)
    if shell.dialect is ESTHER and (path := _with_gap(pieces)):
        shell.with_gaps |= dict.fromkeys(map(unquoted, split), path)
    return split


def text(shell: Shell, word: Word, kind: Kind) -> str:
    return _remove_quotes(shell, [substitute(shell, word, kind)])[0]


def pattern(shell: Shell, word: Word, *, is_extended: bool = False) -> str:
    return for_matching(shell, substitute(shell, word, Kind.WRITTEN), is_extended=is_extended)


def substitute(
    shell: Shell, word: Word, kind: Kind, done: Sequence[Field] = (), later: Sequence[Word] = ()
) -> list[Piece]:
    expansion = Expansion(shell, word, kind)
    while expansion.pending:
        rule = expansion.step()
        if rule and shell.tracer:
            _tell(shell, rule, done, expansion, later)
    return expansion.pieces


def _with_gap(pieces: list[Piece]) -> str | None:
    """Return the first path among a word's that has a gap. The elements of an array are paths apart."""
    shapes = [""]
    for piece in pieces:
        if piece.kind is Kind.BREAK:
            shapes.append("")
        else:
            shapes[-1] += piece.text or "\0" * (piece is EMPTY or piece is NOTHING or piece.kind is Kind.OUTPUT)
    paths = [shape.replace("\0", "") for shape in shapes if "\0" in shape and re.search(_GAP, shape)]
    return next(filter(None, paths), None)


def _remove_quotes(shell: Shell, done: list[Field]) -> list[str]:
    found = [unquoted(field) for field in done]
    if shell.tracer and any(piece.kind is not Kind.WRITTEN for field in done for piece in field):
        from esther.posix.expansion import display

        shell.tracer.step(shell, "expand", "quote removal", display.finished(found))
    return found


def _tell(
    shell: Shell, rule: str, done: Sequence[Field], current: Expansion | None = None, later: Sequence[Word] = ()
) -> None:
    from esther.posix.expansion import display

    if shell.tracer:
        shell.tracer.step(shell, "expand", rule, display.half_expanded(done, current, later))
