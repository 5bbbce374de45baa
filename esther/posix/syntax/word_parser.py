"""Parses words: quotes, expansions, tildes and here-documents. Commands within them are left to the caller.

This is POSIX's part. `bash_words` extends it for the other dialects.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import groupby

from msgspec import Struct

from esther.posix.syntax import escapes
from esther.posix.syntax.reader import Reader
from esther.posix.syntax.tree import (
    POSIX,
    Arithmetic,
    Assignment,
    BadSubstitution,
    Command,
    Dialect,
    DoubleQuoted,
    Length,
    Literal,
    Parameter,
    Part,
    Quoted,
    Substitution,
    Tilde,
    Word,
)

NAME_CHARACTERS = re.compile(r"[A-Za-z0-9_]+")
_DIGITS = re.compile(r"[0-9]+")
_SPECIAL_PARAMETERS = frozenset("@*#?-$!")
_DELIMITERS = " \t\n;&|<>()"


class Context(Struct, frozen=True):
    """A quoting context: the characters that end it, and those that a backslash escapes (None for all)."""

    closers: str
    escapable: str | None
    ordinary: re.Pattern[str]


def context_of(closers: str, escapable: str | None, quotes: str) -> Context:
    return Context(closers, escapable, re.compile(f"[^{re.escape(closers + quotes)}$`{{\\0\\\\]+"))


BARE = context_of(_DELIMITERS, None, "'\"")
BRACES = context_of("}", None, "'\"")
_DOUBLE_QUOTES = context_of('"', '$`\\"', "")
QUOTED_BRACES = context_of("}", '$`\\"}', '"')
ARITHMETIC = context_of("()", '$`\\"', '"')
REGEX = context_of(_DELIMITERS, None, "'\"")
REGEX_GROUP = context_of("()", None, "'\"")
_DOCUMENT = context_of("", "$`\\", "")


def is_name(text: str) -> bool:
    return text.isascii() and text.isidentifier()


def as_assignment(word: Word, dialect: Dialect = POSIX) -> Assignment | None:
    """Read a word as `name=value`, in which a tilde may also follow a colon."""
    if not word or not isinstance(first := word[0], Literal):
        return None
    name, equals, rest = first.text.partition("=")
    if equals and is_name(name):
        return Assignment(name, _value(rest, word[1:]))
    if dialect is POSIX or not (found := re.match(r"[A-Za-z_][A-Za-z0-9_]*(?=\[|\+=)", first.text)):
        return None
    return assignment_to(found[0], (Literal(first.text[found.end() :]), *word[1:]))


def assignment_to(name: str, word: Word) -> Assignment | None:
    """Read the `[subscript]=value`, `[subscript]+=value` or `+=value` that follows a name."""
    depth = 0
    for index, part in enumerate(word):
        text = part.text if isinstance(part, Literal) else ""
        for mark in re.finditer(r"\]?\+?=|[][]", text):
            depth += (mark[0] == "[") - (mark[0][0] == "]")
            if depth:
                continue
            if mark[0][-1] != "=":
                return None
            subscript = sliced((*word[:index], Literal(text[: mark.start()])), 1) if mark[0][0] == "]" else None
            return Assignment(name, _value(text[mark.end() :], word[index + 1 :]), subscript, "+" in mark[0])
    return None


def sliced(word: Word, start: int) -> Word:
    """Drop characters from the literal text that starts a word, and any text that is then empty."""
    parts = (Literal(word[0].text[start:]), *word[1:]) if isinstance(word[0], Literal) else word
    return tuple([part for part in parts if part != Literal("")])


def _value(start: str, rest: Word) -> Word:
    return with_tildes((Literal(start), *rest) if start else rest, in_assignment=True)


def with_tildes(word: Word, *, in_assignment: bool = False) -> Word:
    parts: list[Part] = []
    for index, part in enumerate(word):
        if not isinstance(part, Literal) or "~" not in part.text:
            parts.append(part)
            continue
        start = 0
        for found in re.finditer(r"(?:^|(?<=:))~([^/:]*)" if in_assignment else r"^~([^/]*)", part.text):
            adjoins_before = found.start() == 0 and index > 0
            adjoins_after = found.end() == len(part.text) and index < len(word) - 1
            if not adjoins_before and not adjoins_after:
                parts += Literal(part.text[start : found.start()]), Tilde(found[1])
                start = found.end()
        parts.append(Literal(part.text[start:]))
    return tuple(part for part in parts if not isinstance(part, Literal) or part.text)


def joined(parts: list[Part]) -> Word:
    """Merge neighbouring texts of one kind."""
    if len(parts) < 2:
        return tuple(parts)
    word: list[Part] = []
    for kind, run in groupby(parts, type):
        if kind is Literal or kind is Quoted:
            word.append(kind("".join([part.text for part in run if isinstance(part, Literal | Quoted)])))
        else:
            word += run
    return tuple(word)


class WordParser:
    """`parenthesised` parses the rest of a `$(`, and `backquoted` a text that starts on a given line."""

    def __init__(
        self, reader: Reader, parenthesised: Callable[[], Command], backquoted: Callable[[str, int], Command]
    ) -> None:
        self._reader = reader
        self._parenthesised = parenthesised
        self._backquoted = backquoted

    def word(self, is_argument: bool) -> Word:
        """A word `is_argument` if no command or assignment can start there."""
        return self._unquoted(BARE)

    def argument(self, word: Word, earlier: Sequence[Word] = ()) -> Word:
        """Finish a word that has proved to be no assignment. It follows the `earlier` ones of its command."""
        return word

    def regex(self) -> Word:
        """Parse the word after `=~`, in which `|` and parentheses are text, as is anything between those."""
        reader, parts = self._reader, list[Part]()
        while True:
            parts += self._parts(REGEX)
            if reader.accept("("):
                parts += Literal("("), *self._balanced(REGEX_GROUP, "`(`"), Literal(")")
            elif reader.accept("|"):
                parts.append(Literal("|"))
            else:
                return joined(parts)

    def document(self) -> Word:
        """Parse all the input as the body of a here-document."""
        return joined(self._parts(_DOCUMENT))

    def delimiter(self) -> tuple[str, bool]:
        """Parse the word after `<<`, in which nothing expands. Also tell whether any of it is quoted."""
        reader, place = self._reader, self._reader.place
        text, is_quoted, in_quotes = "", False, False
        while (character := reader.peek()) and (in_quotes or character not in _DELIMITERS):
            reader.position += 1
            is_quoted |= character in "\\'\""
            if character == '"':
                in_quotes = not in_quotes
            elif character == "'" and not in_quotes:
                text += self._single_quoted()
            elif character == "\\" and (not in_quotes or reader.peek_raw() in '$`\\"'):
                text += reader.take_raw()
            else:
                text += character
        if in_quotes:
            raise reader.unclosed("double quote", place)
        return text, is_quoted

    def _unquoted(self, context: Context) -> Word:
        return self._with_home(joined(self._parts(context)))

    def _with_home(self, word: Word) -> Word:
        return with_tildes(word) if word and isinstance(word[0], Literal) and word[0].text[0] == "~" else word

    def _parts(self, context: Context) -> list[Part]:
        """Parse up to a closer, which is left unread, or to the end."""
        reader, ordinary, is_quoted = self._reader, context.ordinary.match, context.escapable is not None
        parts: list[Part] = []
        while (character := reader.peek()) not in context.closers:
            if found := ordinary(reader.text, reader.position):
                reader.position = found.end()
                parts.append(Literal(found[0]))
                continue
            if character in "{\0":
                parts.append(self._brace(context))
                continue
            reader.position += 1
            if character == "$":
                parts.append(self._dollar(context))
            elif character == '"':
                parts.append(self._double_quoted())
            elif character == "'":
                parts.append(Quoted(self._single_quoted()))
            elif character == "`":
                parts.append(self._backquotes(is_quoted))
            elif context.escapable is None:
                parts.append(Quoted(reader.take_raw() or "\\"))
            else:
                parts.append(Literal(self._escaped(context.escapable)))
        return parts

    def _brace(self, context: Context) -> Part:
        return Literal(self._reader.take_raw())

    def _escaped(self, escapable: str) -> str:
        escaped = self._reader.peek_raw()
        return self._reader.take_raw() if escaped and escaped in escapable else "\\"

    def _single_quoted(self) -> str:
        place = self._reader.place
        text = self._reader.take_until("'")
        if text is None:
            raise self._reader.unclosed("single quote", place)
        return text

    def _double_quoted(self) -> Part:
        reader, place = self._reader, self._reader.place
        parts = self._parts(_DOUBLE_QUOTES)
        if not reader.take_raw():
            raise reader.unclosed("double quote", place)
        return DoubleQuoted(joined(parts))

    def _escaped_until(self, closer: str, opener: str) -> str:
        """Consume raw text, up to a closer that no backslash escapes."""
        place, pieces = self._reader.place, []
        while (piece := self._reader.take_until(closer)) is not None:
            pieces.append(piece)
            if (len(piece) - len(piece.rstrip("\\"))) % 2 == 0:
                return closer.join(pieces)
        raise self._reader.unclosed(opener, place)

    def _backquotes(self, is_quoted: bool) -> Part:
        line = self._reader.line
        escape = r'\\(?:\n|([$`\\"]))' if is_quoted else r"\\(?:\n|([$`\\]))"
        text = re.sub(escape, r"\1", self._escaped_until("`", "backquote"))
        return self._substitution(self._backquoted(text, line))

    def _substitution(self, body: Command) -> Part:
        return Substitution(body)

    def _dollar(self, context: Context) -> Part:
        reader, is_quoted = self._reader, context.escapable is not None
        character = reader.peek()
        if character in ("{", "("):
            reader.position += 1
            reader.descend()
            part = self._braces(is_quoted) if character == "{" else self._parentheses()
            reader.depth -= 1
            return part
        if character == "'" and (not is_quoted or (context is QUOTED_BRACES and reader.dialect is not POSIX)):
            reader.position += 1
            text = escapes.in_dollar_quotes(self._escaped_until("'", "`$'`"), is_posix=reader.dialect is POSIX)
            return Literal(text) if is_quoted and text else DoubleQuoted(()) if is_quoted else Quoted(text)
        name = reader.take_raw() if "0" <= character <= "9" else self._parameter_name()
        return Parameter(name) if name else Literal("$")

    def _parameter_name(self) -> str:
        character = self._reader.peek()
        if character in _SPECIAL_PARAMETERS:
            return self._reader.take_raw()
        return self._reader.take_run(_DIGITS if "0" <= character <= "9" else NAME_CHARACTERS)

    def _braces(self, is_quoted: bool) -> Part:
        reader, place, start = self._reader, self._reader.place, self._reader.mark()
        if reader.accept("#"):
            if (name := self._parameter_name()) and reader.accept("}"):
                return Length(name)
            reader.rewind(start)
        name = self._parameter_name()
        if name and reader.accept("}"):
            return Parameter(name)
        operator = self._operator() if name else ""
        is_pattern = operator.startswith(("#", "%"))
        word = joined(self._parts(QUOTED_BRACES)) if is_quoted and not is_pattern else self._unquoted(BRACES)
        if not reader.take_raw():
            raise reader.unclosed("`${`", place)
        return Parameter(name, operator, word) if operator else BadSubstitution("${" + reader.since(start))

    def _operator(self) -> str:
        reader = self._reader
        colon = ":" if reader.accept(":") else ""
        character = reader.peek()
        if character in ("-", "=", "?", "+"):
            return colon + reader.take_raw()
        if character in ("#", "%") and not colon:
            return reader.take_raw() + (character if reader.accept(character) else "")
        return ""

    def _parentheses(self) -> Part:
        parts = self.arithmetic("`$((`")
        return self._substitution(self._parenthesised()) if parts is None else Arithmetic(parts)

    def arithmetic(self, opener: str) -> Word | None:
        """After a `(`, another starts arithmetic, unless the two close apart. In that case nothing is consumed."""
        reader = self._reader
        if reader.peek() == "(" and (place := (reader.line, reader.text, reader.position)) not in reader.not_arithmetic:
            start = reader.mark()
            reader.position += 1
            parts = self._balanced(ARITHMETIC, opener)
            if reader.accept(")"):
                return parts
            reader.not_arithmetic.add(place)
            reader.rewind(start)
        return None

    def _balanced(self, context: Context, opener: str) -> Word:
        """Parse up to and past the bracket that closes the one just read. The context ends at either."""
        reader, place = self._reader, self._reader.place
        parts: list[Part] = []
        unclosed = 0
        while True:
            parts += self._parts(context)
            bracket = reader.take_raw()
            if not bracket:
                raise reader.unclosed(opener, place)
            unclosed += 1 if bracket == context.closers[0] else -1
            if unclosed < 0:
                return joined(parts) if reader.dialect is POSIX else tuple(map(_with_bare_keys, joined(parts)))
            parts.append(Literal(bracket))


def _with_bare_keys(part: Part) -> Part:
    """In arithmetic, single quotes are special only around a key, as in `m['k']`."""
    return Literal(re.sub(r"\['([^']+)'\]", r"[\1]", part.text)) if type(part) is Literal else part


def document_text(reader: Reader, delimiter: str, *, is_quoted: bool, strips_tabs: bool) -> str:
    """Consume a here-document's lines and its delimiter. The end of the input will do for one."""
    lines = []
    is_continued = False
    for line in reader.raw_lines():
        if not is_continued:
            if strips_tabs:
                line = line.lstrip("\t")
            if line.removesuffix("\n") == delimiter:
                break
        lines.append(line)
        is_continued = not is_quoted and line.endswith("\\\n") and (len(line) - len(line[:-1].rstrip("\\"))) % 2 == 0
    return "".join(lines)
