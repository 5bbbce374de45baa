"""sh's lexer, with at most one token of lookahead, read on demand. It handles aliases and here-documents."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from msgspec import Struct

from esther.posix.syntax.reader import ParseError, Place, Reader
from esther.posix.syntax.tree import BASH, ESTHER, POSIX, Command, HereDocument, Literal, Quoted, Word
from esther.posix.syntax.word_parser import WordParser, document_text

RESERVED_WORDS = frozenset(
    {"!", "{", "}", "case", "do", "done", "elif", "else", "esac", "fi", "for", "if", "in", "then", "until", "while"}
)
REDIRECTIONS = frozenset({"<", ">", ">|", ">>", "<>", "<&", ">&", "<<", "<<-"})
BASH_RESERVED_WORDS = RESERVED_WORDS | {"[[", "]]", "coproc", "function", "select"}
BASH_REDIRECTIONS = REDIRECTIONS | {"<<<", "&>", "&>>"}
_CONTROL = frozenset({"&", "&&", "|", "||", ";", ";;", ";&", "(", ")"})
_BASH_OPERATORS = BASH_REDIRECTIONS | _CONTROL | {"|&", ";;&"}
_OPERATORS = {POSIX: REDIRECTIONS | _CONTROL, BASH: _BASH_OPERATORS, ESTHER: _BASH_OPERATORS | {"|>"}}

# A token's kind is one of these, or the operator itself.
WORD, DESCRIPTOR, NEWLINE, END = "word", "descriptor", "\n", ""

_BLANKS = re.compile(r"[ \t]+")
_COMMENT = re.compile(r"[^\n]*")
_PLAIN_TOKEN = re.compile(
    r"""[ \t]*(?:(\n)|((?![#~])[^ \t\n;&|<>()'"$`\\]++)(?=[ \t\n;&|()])|([()]|[;&|](?![;&|\\])))"""
)
_PLAIN_BASH_TOKEN = r"""[ \t]*(?:(\n)|((?!#)[^ \t\n;&|<>()'"$`\\{[~\0]++)(?=[ \t\n;&|)])|([()]|;(?![;&\\])))"""
_ESTHER_OPERATOR = r"(?<!\d)(?:</>|>>[=|]|[<>]=|<[+>])(?!\S)"

T = TypeVar("T")


class _PendingDocument(Struct, frozen=True):
    """A here-document whose body starts after the next newline."""

    redirection: HereDocument
    delimiter: str
    is_quoted: bool
    strips_tabs: bool
    place: Place


class Tokens:
    """After `peek`, `word` is the token if it is a word, and `plain` its text if that has no quote or expansion.

    Substitutions hold commands: `parenthesised` parses the rest of a `$(`, and `whole` all that is left.
    """

    def __init__(
        self,
        reader: Reader,
        aliases: Mapping[str, str],
        parenthesised: Callable[[Tokens], Command],
        whole: Callable[[Tokens], Command],
    ) -> None:
        self.reader = reader
        self.dialect = reader.dialect
        self.reserved = RESERVED_WORDS if reader.dialect is POSIX else BASH_RESERVED_WORDS
        self.word: Word = ()
        self.plain = ""
        self.line = 0
        self._kind: str | None = None
        self._aliases = aliases
        self._follows_alias_blank = False
        self._pending: list[_PendingDocument] = []
        self._unended = ""
        """Added to a syntax error if a here-document ran to the end of the input, as that is the likely cause."""
        self._parenthesised = parenthesised
        self._whole = whole
        self._operators = _OPERATORS[reader.dialect]
        self._plain_token, words = _PLAIN_TOKEN, WordParser
        if reader.dialect is not POSIX:
            from esther.posix.syntax.bash_words import BashWordParser

            self._plain_token, words = re.compile(_PLAIN_BASH_TOKEN), BashWordParser
        self.words = words(reader, self._substitution, lambda text, line: self._within(text, line, whole))

    @property
    def awaits_document(self) -> bool:
        return bool(self._pending)

    def reset(self) -> None:
        self._kind = None
        self._pending = []
        self._unended = ""

    def peek(self, is_argument: bool = False) -> str:
        """If the token `is_argument`, no command or assignment can start there."""
        if self._kind is None:
            self._kind = self._scan(is_argument)
            if self._follows_alias_blank:
                self._replace_aliases(keeps_reserved=False)
        return self._kind

    def peek_command(self) -> str:
        """Peek where a command may start, so that a word may be an alias."""
        if self.peek() == WORD and self._aliases:
            self._replace_aliases(keeps_reserved=True)
        return self.peek()

    def advance(self) -> None:
        self._kind = None

    def accept(self, kind: str) -> bool:
        if self.peek() != kind:
            return False
        self._kind = None
        return True

    def skip_newlines(self, *, is_argument: bool = False) -> None:
        while self.peek(is_argument) == NEWLINE:
            self.advance()

    def accept_reserved(self, word: str) -> bool:
        if self.peek() != WORD or self.plain != word:
            return False
        self._kind = None
        return True

    def unexpected(self, expected: str = "") -> ParseError:
        kind = self.peek()
        if kind in (WORD, DESCRIPTOR):
            found = f"`{self.plain}`" if self.plain else "word"
        else:
            found = {NEWLINE: "newline", END: "end of input"}.get(kind, f"`{kind}`")
        cause = f"unexpected {found}" + (f", expected {expected}" if expected else "") + self._unended
        error = self.reader.error(cause, length=len(self.plain or " " if kind in (WORD, DESCRIPTOR) else kind))
        error.line, error.is_unfinished = self.line, kind == END
        return error

    def here_document(self, descriptor: int, *, strips_tabs: bool) -> HereDocument:
        """Parse the delimiter after `<<`. The body is filled in at the end of the line."""
        self.reader.take_run(_BLANKS)
        if self.reader.peek() in "\n;&|<>()#":
            raise self.unexpected("the delimiter of a here-document")
        redirection = HereDocument(descriptor, ())
        self._pending.append(_PendingDocument(redirection, *self.words.delimiter(), strips_tabs, self.reader.place))
        return redirection

    def _scan(self, is_argument: bool = False) -> str:
        reader = self.reader
        self._follows_alias_blank = False
        if not reader.aliases and (found := self._plain_token.match(reader.text, reader.position)):
            reader.position, self.line = found.end(), reader.line
            if found[1]:
                return self._end_line(NEWLINE)
            if found[3]:
                return found[3]
            self.word, self.plain = (Literal(found[2]),), found[2]
            return WORD
        reader.take_run(_BLANKS)
        if reader.peek() == "#" and (comment := _COMMENT.match(reader.text, reader.position)):
            reader.position = comment.end()
        follows_alias_blank = bool(reader.aliases) and reader.leave_aliases()
        character = reader.peek()
        self.line = line = reader.line
        if character in (NEWLINE, END):
            return self._end_line(reader.take_raw())
        if character in self._operators and (
            self.dialect is POSIX or not reader.text.startswith(("<(", ">("), reader.position)
        ):
            return self._operator()
        self.word = word = self.words.word(is_argument)
        self.plain = plain = word[0].text if len(word) == 1 and isinstance(word[0], Literal) else ""
        self.line, self._follows_alias_blank = line, follows_alias_blank
        is_number = plain.isdigit() and plain.isascii() and len(plain) < 10
        return DESCRIPTOR if is_number and reader.peek() in ("<", ">") else WORD

    def _operator(self) -> str:
        reader = self.reader
        if reader.is_embedded and (slip := re.compile(_ESTHER_OPERATOR).match(reader.text, reader.position)):
            reader.position = slip.end()  # As a redirection, `>= 3` would empty a file called `=`.
            raise reader.error(f"`{slip[0]}` is an operator of Esther's", "operator", len(slip[0]))
        operator = reader.take_raw()
        while (character := reader.peek()) and operator + character in self._operators:
            operator += reader.take_raw()
        if operator == "&" and reader.is_embedded:
            reader.take_run(re.compile(r"[ \t]*//[ \t].*"))
        return operator

    def _replace_aliases(self, *, keeps_reserved: bool) -> None:
        while self._kind == WORD and (name := self.plain) in self._aliases:
            if (keeps_reserved and name in self.reserved) or any(name == used.name for used in self.reader.aliases):
                return
            self.reader.substitute_alias(name, self._aliases[name])
            self._kind = None
            self._kind = self._scan()

    def _end_line(self, kind: str) -> str:
        documents, self._pending = self._pending, []
        for pending in documents:
            line = self.reader.line + 1
            text = document_text(
                self.reader, pending.delimiter, is_quoted=pending.is_quoted, strips_tabs=pending.strips_tabs
            )
            if self.reader.has_ended and not self._unended:
                self._unended = f"; no line is just `{pending.delimiter}`, to end the here-document on line {line - 1}"
            if self._unended and self.reader.is_embedded:
                raise self.reader.unclosed("here-document", pending.place)
            body = (
                (Quoted(text),) if pending.is_quoted else self._within(text, line, lambda inner: inner.words.document())
            )
            pending.redirection.body = body
        return self._scan() if self.reader.depth and self.reader.is_joined() else kind

    def _substitution(self) -> Command:
        """A newline within `$( )` does not start the here-documents that were named before it."""
        outer, self._pending = self._pending, []
        body = self._parenthesised(self)
        outer += self._pending
        self._pending = outer
        return body

    def _within(self, text: str, line: int, parse: Callable[[Tokens], T]) -> T:
        """Parse text that has been cut out of the input, and so cannot be continued."""
        in_use = {alias.name for alias in self.reader.aliases}
        aliases = {name: value for name, value in self._aliases.items() if name not in in_use}
        reader = self.reader.within(text, line)
        try:
            return parse(Tokens(reader, aliases, self._parenthesised, self._whole))
        except ParseError as error:
            outer = self.reader.error(error.cause, error.kind)
            outer.line = error.line
            raise outer from None
