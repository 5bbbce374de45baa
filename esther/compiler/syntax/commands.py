"""Reads the commands in Esther's text, with sh's parser. What it keeps of one is the printed text and the splices."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from msgspec import Struct, structs

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.bare_commands import BUILT_IN, LIKE_PROGRAMS
from esther.compiler.syntax.lexer import Lexer, Prompt
from esther.compiler.syntax.splices import splice_at
from esther.posix.syntax import embedded, printer
from esther.posix.syntax import tree as sh
from esther.posix.syntax.reader import ParseError
from esther.runtime.command_values import RUN

_ENDS_INVOCATION = re.compile(
    r"(?:[ \t\r]|\\\n)*(?:(?<=\s)(?://\s|#).*)?(?:\n|\Z|\|>|>>(?![ \t]*[\w~-]*[./])|&(?![&>]))"
)
_OPERATOR = re.compile(r"(?:[ \t]|\\\n)*(?:[;&|()]|\d?[<>](?!\())")
_TEXT = sh.Literal | sh.Quoted | sh.DoubleQuoted
_ADVICE = {"|>": "pipe-outside-command", "(": "quote-or-splice"}


def parse_quoted(lexer: Lexer) -> tree.Command:
    """Parse the `$( )` at the lexer's position."""
    with _reading(lexer) as reading:
        return reading.finish(*embedded.bracketed(lexer.text, lexer.position, reading.splice), is_bare=False)


def parse_bare(lexer: Lexer, prompt: Prompt | None, *, is_first: bool) -> tree.Command:
    """Parse a command that ends at `|>`, or with its line. After a later stage, `&` is left for the whole line."""
    text, start = lexer.text, lexer.position
    is_forced = re.compile(r"![^\s!]").match(text, start) is not None  # With a blank, `!` is sh's.
    with _reading(lexer) as reading:
        aliases = prompt.aliases() if prompt else None
        command, end = embedded.bare(text, start + is_forced, reading.splice, aliases, takes_ampersand=is_first)
        if prompt:
            forced = _first_simple(command) if is_forced else None
            command = _rewritten(command, lambda each: each if each is forced else reading.with_saved(each, prompt))
        return reading.finish(command, end, is_bare=True)


def parse_invocation(lexer: Lexer, name: tree.Name, unknown: tree.Name | None, *, is_first: bool) -> tree.Expr:
    """Parse the words after a function's name. With `|` or a redirection it is a command that starts `esther`."""
    text, end, words = lexer.text, name.span.end, list[sh.Word]()
    with _reading(lexer) as reading:
        while not (ending := _ENDS_INVOCATION.match(text, end)):
            if _OPERATOR.match(text, end):
                return _as_program(lexer, is_first=is_first)
            word, end = embedded.word(text, end, reading.splice)
            words.append(word)
        end = ending.end() if "#" in ending[0] else end
        reading.splices.append(tree.List(name.span, ()))  # It gives no word, and keeps the others from being first.
        arguments = reading.finish(_simple(sh.Splice(len(reading.splices) - 1), *words), end, is_bare=True)
    arguments = structs.replace(arguments, splices=tuple([(expr, False) for expr in reading.splices]))
    known = [None if _must_run(word) else printer.show(_simple(sh.Quoted(""), word)) for word in words]
    return tree.Invocation(arguments.span, name, arguments, tuple(known), not is_first, unknown)


def with_words(name: tree.Name, words: Sequence[str]) -> tree.Command:
    """Return a saved command with further arguments."""
    command = _simple(sh.Splice(0), *[(sh.Quoted(word),) for word in words])
    return tree.Command(name.span, printer.show(command), ((name, True),), True)


def _as_program(lexer: Lexer, *, is_first: bool) -> tree.Command:
    with _reading(lexer) as reading:
        command, end = embedded.bare(lexer.text, lexer.position, reading.splice, takes_ampersand=is_first)
        first = _first_simple(command)
        assert first is not None
        words = ((sh.Quoted("esther"),), (sh.Quoted(RUN),), *first.words)
        command = _rewritten(command, lambda each: structs.replace(each, words=words) if each is first else each)
        return reading.finish(command, end, is_bare=True)


def _first_simple(command: sh.Command) -> sh.Simple | None:
    return next((node for node in sh.walk(command) if isinstance(node, sh.Simple)), None)


def _simple(program: sh.Part, *words: sh.Word) -> sh.Simple:
    return sh.Simple((), ((program,), *words), (), dialect=sh.ESTHER)


def _must_run(word: sh.Word) -> bool:
    effects = sh.Splice | sh.Substitution | sh.ProcessSubstitution | sh.FileContents | sh.Arithmetic
    return any(isinstance(node, effects) for node in sh.walk(word))


class _Reading:
    """Collects the expressions that one command holds."""

    def __init__(self, lexer: Lexer) -> None:
        self.lexer, self.start = lexer, lexer.position
        self.splices: list[tree.Expr] = []

    def splice(self, position: int, is_quoted: bool) -> tuple[int, int] | None:
        if (found := splice_at(self.lexer, position, is_quoted)) is None:
            return None
        self.splices.append(found[0])
        return len(self.splices) - 1, found[1]

    def with_saved(self, simple: sh.Simple, prompt: Prompt) -> sh.Simple:
        """A first word that names a `Command` is spliced, unless it is a built-in."""
        match simple.words:
            case ((sh.Literal(name),), *rest) if name not in BUILT_IN and prompt.is_alias(name):
                self.splices.append(tree.Name(self._place_of(name), name))
                return structs.replace(simple, words=((sh.Splice(len(self.splices) - 1),), *rest))
        return simple

    def _place_of(self, word: str) -> Span:
        """sh's tree keeps no positions. A word that came from an alias is not in the text at all."""
        found = re.compile(rf"(?<![\w./-]){re.escape(word)}(?![\w./-])").search(self.lexer.text, self.start)
        return Span(self.lexer.source, *found.span()) if found else self.lexer.span(0)

    def _refuse_if_missing(self, simple: sh.Simple) -> None:
        """A built-in or option of bash's that there is none of here must not fail halfway through a line."""
        from esther.posix import builtins

        plain = takewhile(lambda word: all(isinstance(node, _TEXT) for node in sh.walk(word)), simple.words)
        words = ["".join([getattr(node, "text", "") for node in sh.walk(word)]) for word in plain]
        if cause := builtins.refusal(words, sh.ESTHER):
            raise Problem("command-syntax", self._place_of(words[0]), cause=cause)

    def finish(self, command: sh.Command, end: int, *, is_bare: bool) -> tree.Command:
        nodes = list(sh.walk(command))
        firsts = [
            node.words[0][0] for node in nodes if isinstance(node, sh.Simple) and [*map(len, node.words[:1])] == [1]
        ]
        inserted = {part.number for part in firsts if isinstance(part, sh.Splice)}
        defined = {node.name for node in nodes if isinstance(node, sh.FunctionDefinition)}
        programs = [part.text for part in firsts if isinstance(part, sh.Literal) and part.text not in defined]
        built_in = [(sh.Literal(name),) for name in {*programs} & (BUILT_IN | LIKE_PROGRAMS)]
        for node in nodes:
            if isinstance(node, sh.Simple) and node.words and node.words[0] in built_in:
                self._refuse_if_missing(node)
        splices = [(expr, number in inserted) for number, expr in enumerate(self.splices)]
        span = self.lexer.span(len(self.lexer.text[self.start : end].rstrip()))
        return tree.Command(span, printer.show(command), tuple(splices), is_bare, tuple(programs))


def _rewritten(node: Any, change: Callable[[sh.Simple], sh.Simple]) -> Any:
    """Apply a change to each simple command of a tree, the outer ones first."""
    if isinstance(node, tuple):
        return tuple([_rewritten(each, change) for each in node])
    if not isinstance(node, Struct) or isinstance(node, sh.Literal | sh.Quoted):
        return node
    changed = change(node) if isinstance(node, sh.Simple) else node
    return type(changed)(*_rewritten(structs.astuple(changed), change))


@contextmanager
def _reading(lexer: Lexer) -> Iterator[_Reading]:
    try:
        yield _Reading(lexer)
    except ParseError as error:
        raise _problem(error, Span(lexer.source, error.start, error.end)) from None


def _problem(error: ParseError, span: Span) -> Problem:
    cause = error.cause[0].upper() + error.cause[1:]
    if error.is_unfinished:
        return Problem("unfinished-command", span, cause=error.cause)
    if error.kind in ("nested-too-deep", "too-many-words"):
        return Problem("command-too-large", span, cause=cause)
    if error.kind == "operator":
        return Problem("operator-in-command", span, Note("values-in-brackets"), name=span)
    if error.kind == "unsupported":
        return Problem("command-syntax", span, Note("run-with-bash"), cause=cause)
    if error.cause.endswith("to define a function"):  # Likelier than that is `echo (1 + 2)`.
        bracket = span.source.text.rfind("(", 0, span.start)
        span, cause = Span(span.source, bracket, bracket + 1), "Unexpected `(`"
    advice = _ADVICE.get(span.text) if error.kind == "unexpected" else None
    return Problem("command-syntax", span, Note(advice) if advice else None, cause=cause)
