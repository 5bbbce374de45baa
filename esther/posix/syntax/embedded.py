"""Parses one command of Esther's dialect within a larger text, and tells where it ends.

The caller finds the expressions of splices. All positions, also those of a `ParseError`, are offsets in its text.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

from esther.posix.syntax import parser, tree
from esther.posix.syntax.reader import MARKER, Place, Reader
from esther.posix.syntax.tokens import END, NEWLINE, WORD, Tokens

Splicer = Callable[[int, bool], tuple[int, int] | None]
"""Is given the position of a `{` or `$"`, and whether it is quoted. Gives an expression's number and end, or None."""

_LEADING_OPERATOR = re.compile(r"\s*(?:&&|\|(?!>))")


def bare(
    text: str, start: int, splicer: Splicer, aliases: Mapping[str, str] | None = None, *, takes_ampersand: bool = True
) -> tuple[tree.Command, int]:
    """Parse up to `|>` or the end of the line, which comes after its here-documents. That newline is not included."""
    reader = _Reader(text, start, splicer)
    tokens, commands = parser.tokens_of(reader, aliases), list[tree.Command]()
    while True:
        command, kind = parser.and_or(tokens), tokens.peek()
        if is_job := kind == "&" and takes_ampersand:
            command = tree.Background(command)
        commands.append(command)
        if is_separated := is_job or kind == ";" or (kind == NEWLINE and reader.is_in_alias):
            tokens.advance()
            kind = tokens.peek_command()
        if kind in (NEWLINE, END, "|>", "&"):
            break
        if not is_separated:
            raise tokens.unexpected()
    if reader.is_in_alias or (kind == "&" and takes_ampersand):
        raise tokens.unexpected()
    _refuse_open_document(tokens)
    end = reader.offset(reader.place)
    if kind == "&":
        end = reader.ampersand_before(end)
    elif text.endswith((kind, "\r") if kind == NEWLINE else kind, start, end):  # A here-document may end the text.
        end -= len(kind)
    return commands[0] if len(commands) == 1 else tree.Sequence(tuple(commands)), end


def bracketed(text: str, start: int, splicer: Splicer) -> tuple[tree.Command, int]:
    """Parse the `$( )` that starts here. Within it, a line may start with the operator that joins it to the last."""
    reader = _Reader(text, start + 2, splicer)
    reader.descend()
    reader.peek_raw()  # So that it is on a line.
    tokens = parser.tokens_of(reader, None)
    command = parser.parenthesised(tokens)
    if command == tree.Sequence(()):
        raise reader.error("unexpected `)`, expected a command")
    _refuse_open_document(tokens)
    return command, reader.offset(reader.place)


def word(text: str, start: int, splicer: Splicer) -> tuple[tree.Word, int]:
    """Parse one argument."""
    reader = _Reader(text, start, splicer)
    tokens = parser.tokens_of(reader, None)
    if tokens.peek(True) != WORD:
        raise tokens.unexpected("a word")
    return tokens.words.argument(tokens.word), reader.offset(reader.place)


def _refuse_open_document(tokens: Tokens) -> None:
    if tokens.awaits_document:
        raise tokens.reader.error("the lines of the here-document must come before this")


class _Reader(Reader):
    is_embedded = True

    def __init__(self, text: str, start: int, splicer: Splicer) -> None:
        self._first_line = text.count("\n", 0, start) + 1
        super().__init__(text, self._first_line, tree.ESTHER)
        self._whole, self._splicer = text, splicer
        self._offset = self._start = start
        self._ends: list[int] = []  # Of each line that has been read.
        self._answers: dict[int, tuple[int, int] | None] = {}

    def _read_line(self) -> str:
        """A line may end in CRLF, as those of the text around it may."""
        line = super()._read_line()
        if line:
            self._ends.append(self._offset - line.endswith("\r\n"))
        if MARKER in line:
            place = self.line + 1, len(line) - line.index(MARKER) - 1
            raise self.error("a command cannot hold a null character", place=place)
        return line.replace("\r\n", "\n")

    @property
    def is_in_alias(self) -> bool:
        return any(alias.rest < len(self.text) - self.position for alias in self.aliases)

    def offset(self, place: Place) -> int:
        line, rest = place
        return max(self._ends[line - self._first_line] - rest, self._start) if line >= self._first_line else self._start

    def ampersand_before(self, end: int) -> int:
        """Find the `&` that was read last, perhaps with a comment after it."""
        found = re.compile(r"&(?:[ \t]*//[ \t].*)?\Z").search(self._whole, self._start, end)
        return found.start() if found else end

    def splice(self, is_quoted: bool) -> tree.Part | None:
        if self.is_in_alias:
            return None
        if (start := self.offset(self.place)) not in self._answers:  # What follows `((` may be parsed twice.
            self._answers[start] = self._splicer(start, is_quoted)
        if (answer := self._answers[start]) is None:
            return None
        number, end = answer
        while end > self._ends[self.taken - 1] and self.fetch():
            pass
        self.position = len(self.text) - (self._ends[self.taken - 1] - end)
        return tree.Splice(number)

    def is_joined(self) -> bool:
        return _LEADING_OPERATOR.match(self._whole, self.offset(self.place)) is not None
