"""Word expansion as a transition system: substitution, field splitting, pathname expansion, quote removal.

A tracer is told of each step that changes something, with all the words as they then stand. Each word goes through
the stages before the next begins, so it sees what earlier words did to IFS and to the files.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.posix import patterns
from esther.posix.expansion import splitting
from esther.posix.expansion.pieces import Field, Kind, Piece, as_pattern, unquoted
from esther.posix.expansion.substitution import Expansion
from esther.posix.state import DEFAULT_IFS, Shell
from esther.posix.syntax.tree import Word
from esther.system import globbing


def fields(shell: Shell, words: Sequence[Word]) -> list[str]:
    done: list[Field] = []
    for index, word in enumerate(words):
        later = words[index + 1 :]
        pieces = _substitute(shell, word, Kind.WRITTEN, done, later)
        split = splitting.split(pieces, shell.variables.get("IFS", DEFAULT_IFS))
        if shell.tracer and any(piece.kind in (Kind.EXPANDED, Kind.BREAK) for piece in pieces):
            _tell(shell, "field splitting", done + split, later=later)
        if "noglob" not in shell.options and any(map(_is_pattern, split)):
            split = [path for field in split for path in _pathnames(shell, field)]
            if shell.tracer:
                _tell(shell, "pathname expansion", done + split, later=later)
        done += split
    return _remove_quotes(shell, done)


def text(shell: Shell, word: Word, kind: Kind) -> str:
    return _remove_quotes(shell, [_substitute(shell, word, kind)])[0]


def pattern(shell: Shell, word: Word) -> str:
    return as_pattern(_substitute(shell, word, Kind.WRITTEN))


def _substitute(
    shell: Shell, word: Word, kind: Kind, done: Sequence[Field] = (), later: Sequence[Word] = ()
) -> list[Piece]:
    expansion = Expansion(shell, word, kind)
    while expansion.pending:
        rule = expansion.step()
        if rule and shell.tracer:
            _tell(shell, rule, done, expansion, later)
    return expansion.pieces


def _is_pattern(field: Field) -> bool:
    may_be = any(piece.kind is not Kind.QUOTED and patterns.may_be_special(piece.text) for piece in field)
    return may_be and globbing.has_wildcards(as_pattern(field))


def _pathnames(shell: Shell, field: Field) -> list[Field]:
    """A pattern that matches nothing stays as it is."""
    paths = globbing.expand(shell.system, as_pattern(field), is_posix=True) if _is_pattern(field) else []
    return [[Piece(Kind.QUOTED, path)] for path in paths] or [field]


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
