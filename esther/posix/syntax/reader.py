"""The parser's input: characters, fetched a line at a time and only on need, with aliases substituted.

The end of an alias's text is measured from the line's end, so substituting another alias does not move it.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator, Sequence

from msgspec import Struct

from esther.posix.syntax.tree import ESTHER, POSIX, Dialect, Part

NESTING_LIMIT = 200
"""How deep commands, quotes and expansions may lie within each other."""

_PYTHON_FRAMES = 40 * NESTING_LIMIT
_LINE = re.compile(r"[^\n]*\n|[^\n]+")

ReadLine = Callable[[bool], str]
"""Gives a line with its newline, or nothing at the end. It is told whether the line continues a command."""

Place = tuple[int, int]
"""A line, and how many of its characters remain."""

MARKER = "\0"
"""Stands on each side of a splice's number in printed text. No text that a user wrote can hold it."""


class ParseError(Exception):
    """Input that is not sh. It `is_unfinished` if more of it could have made it valid.

    The `kind` is "unexpected", "unclosed", "unsupported", "operator", "too-many-words" or "nested-too-deep".
    For an embedded command, `start` and `end` say where it is in the text.
    """

    def __init__(self, cause: str, line: int, kind: str = "unexpected", *, is_unfinished: bool = False) -> None:
        super().__init__(cause if kind == "unsupported" else f"syntax error: {cause}")
        self.cause, self.line, self.kind = cause, line, kind
        self.is_unfinished = is_unfinished
        self.start = self.end = 0


class ActiveAlias(Struct, frozen=True):
    """An alias that is being read. `rest` characters of the line follow its text."""

    name: str
    rest: int
    ends_in_blank: bool


class Mark(Struct, frozen=True):
    text: str
    position: int
    taken: int
    aliases: tuple[ActiveAlias, ...]


class Reader:
    """`text[position:]` is what has been fetched and not yet consumed."""

    is_embedded = False
    """Whether this is a command as the user wrote it within Esther's text. See `embedded`."""

    def __init__(
        self, source: str | ReadLine, line: int, dialect: Dialect = POSIX, splices: Sequence[Part] | None = None
    ) -> None:
        self.dialect = dialect
        self.splices = splices  # What the markers stand for.
        self.text = ""
        self.position = 0
        self.aliases: tuple[ActiveAlias, ...] = ()
        self.depth = 0
        self.not_arithmetic: set[tuple[int, str, int]] = set()
        """The line, text and position of each `$((` that proved to be a command. Trying again is exponential."""
        self.echo: Callable[[str], None] | None = None  # Is given each line as it is read, for `set -v`.
        self.lines: list[str] = []
        """Those of the current command, of which `taken` have been made current."""
        self.taken = 0
        self.has_ended = False
        self._lines_before = line - 1
        self._source = source
        self._offset = 0

    def within(self, text: str, line: int) -> Reader:
        """Return a reader, one level deeper, of text that has been cut out of this one."""
        inner = Reader(text, line, self.dialect, self.splices)
        inner.depth, inner.not_arithmetic = self.depth, self.not_arithmetic
        inner.descend()
        return inner

    @property
    def line(self) -> int:
        return self._lines_before + self.taken

    @property
    def place(self) -> Place:
        return self._lines_before + self.taken, len(self.text) - self.position

    def offset(self, place: Place) -> int:
        """Return where a place is in the text around an embedded command."""
        return 0

    def splice(self, is_quoted: bool) -> Part | None:
        """Consume the Esther expression that starts here, if there is one."""
        return None

    def is_joined(self) -> bool:
        """Whether the line after the one that has just ended continues it."""
        return False

    @property
    def is_exhausted(self) -> bool:
        """Whether it is known, without reading, that only blank space remains."""
        if self.text[self.position :].strip(" \t\n") or self.taken < len(self.lines):
            return False
        if isinstance(self._source, str):
            return re.compile(r"[^ \t\n]").search(self._source, self._offset) is None
        return self.has_ended

    def start_command(self) -> None:
        self._lines_before += self.taken
        del self.lines[: self.taken]
        self.taken = self.depth = 0
        self.not_arithmetic.clear()
        self.has_ended = False  # A terminal may have more to give after Ctrl-D.

    def drop_line(self) -> None:
        self.text, self.position, self.aliases, self.taken = "", 0, (), len(self.lines)

    def fetch(self) -> bool:
        """Make the next line current, if there is one."""
        if self.taken == len(self.lines):
            line = "" if self.has_ended else self._read_line()
            if not line:
                self.has_ended = True
                return False
            if self.echo:
                self.echo(line)
            self.lines.append(line if self.dialect is ESTHER else line.replace("\0", ""))
        self.text, self.position, self.aliases = self.lines[self.taken], 0, ()
        self.taken += 1
        return True

    def _read_line(self) -> str:
        if not isinstance(self._source, str):
            return self._source(bool(self.lines))
        start = self._offset
        self._offset = self._source.find("\n", start) + 1 or len(self._source)
        return self._source[start : self._offset]

    def peek_raw(self) -> str:
        """Return the next character, or nothing at the end."""
        while self.position >= len(self.text):
            if not self.fetch():
                return ""
        return self.text[self.position]

    def peek(self) -> str:
        """Like `peek_raw`, but pass over line continuations."""
        while (character := self.peek_raw()) == "\\" and self.text.startswith("\n", self.position + 1):
            self.position += 2
        return character

    def accept(self, character: str) -> bool:
        if self.peek() != character:
            return False
        self.position += 1
        return True

    def take_raw(self) -> str:
        character = self.peek_raw()
        self.position += len(character)
        return character

    def take_run(self, pattern: re.Pattern[str]) -> str:
        """Consume the characters of a class, across line continuations."""
        run = ""
        while self.peek() and (found := pattern.match(self.text, self.position)):
            run += found[0]
            self.position = found.end()
        return run

    def take_until(self, closer: str) -> str | None:
        """Consume raw text and the character that closes it, if that ever comes."""
        pieces = []
        while self.peek_raw():
            end = self.text.find(closer, self.position)
            if end >= 0:
                pieces.append(self.text[self.position : end])
                self.position = end + 1
                return "".join(pieces)
            pieces.append(self.text[self.position :])
            self.position = len(self.text)
        return None

    def raw_lines(self) -> Iterator[str]:
        while self.peek_raw() and (found := _LINE.match(self.text, self.position)):
            self.position = found.end()
            yield found[0]

    def mark(self) -> Mark:
        return Mark(self.text, self.position, self.taken, self.aliases)

    def rewind(self, mark: Mark) -> None:
        self.text, self.position, self.taken, self.aliases = mark.text, mark.position, mark.taken, mark.aliases

    def since(self, mark: Mark) -> str:
        """Return what has been consumed after a mark, as it was written."""
        if mark.text is self.text and mark.taken == self.taken:
            return self.text[mark.position : self.position]
        text = mark.text[mark.position :] + "".join(self.lines[mark.taken : self.taken])
        return text[: len(text) - (len(self.text) - self.position)]

    def substitute_alias(self, name: str, value: str) -> None:
        rest = self.text[self.position :]
        self.aliases += (ActiveAlias(name, len(rest), value.endswith((" ", "\t"))),)
        # The blank keeps the last token of the value from joining an operator that follows.
        self.text, self.position = value + (" " if rest.startswith(tuple("<>&|;")) else "") + rest, 0

    def leave_aliases(self) -> bool:
        """Forget the aliases that have been read to their end, and tell whether one ended in a blank."""
        rest = len(self.text) - self.position
        after_blank = any(alias.ends_in_blank for alias in self.aliases if alias.rest >= rest)
        self.aliases = tuple(alias for alias in self.aliases if alias.rest < rest)
        return after_blank

    def descend(self) -> None:
        """Enter a level of nesting. The caller decrements `depth` when it leaves."""
        self.depth += 1
        if self.depth > NESTING_LIMIT:
            raise self.error(f"nested more than {NESTING_LIMIT} levels deep", "nested-too-deep")
        if self.depth > 10 and sys.getrecursionlimit() < _PYTHON_FRAMES:
            sys.setrecursionlimit(_PYTHON_FRAMES)

    def error(self, cause: str, kind: str = "unexpected", length: int = 1, place: Place | None = None) -> ParseError:
        """Blame the `length` characters before a place, or else those that were consumed last."""
        error = ParseError(cause, self.line, kind)
        error.end = self.offset(place or self.place)
        error.start = max(error.end - length, 0)
        return error

    def unclosed(self, opener: str, place: Place) -> ParseError:
        length = len(opener) - 2 if opener[0] == "`" else 1
        error = self.error(f"the {opener} on line {place[0]} is never closed", "unclosed", length, place)
        error.is_unfinished = True
        return error

    def unsupported(self, feature: str, length: int = 1) -> ParseError:
        return self.error(f"bash's {feature} is not supported", "unsupported", length)
