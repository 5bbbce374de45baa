"""Reads the commands in Esther's text, with sh's parser. What it keeps of one is the printed text and the splices."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from msgspec import Struct, structs

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import Lexer, Prompt
from esther.compiler.syntax.splices import splice_at
from esther.posix.syntax import embedded, printer
from esther.posix.syntax import tree as sh
from esther.posix.syntax.reader import ParseError
from esther.runtime.command_tree import RUN

_ENDS_INVOCATION = re.compile(
    r"(?:[ \t\r]|\\\n)*(?:(?<=\s)(?://\s|#).*)?(?:\n|\Z|\|>|>>(?![ \t]*[\w~-]*[./])|&(?![&>]))"
)
_OPERATOR = re.compile(r"(?:[ \t]|\\\n)*(?:[;&|()]|\d?[<>](?!\())")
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
            command = _rewritten(command, lambda simple: reading.with_saved_command(simple, prompt))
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
        arguments = reading.finish(_simple(sh.Quoted(name.text), *words), end, is_bare=True)
    known = [
        None if any(map(_must_run, sh.walk(word))) else printer.show(_simple(sh.Quoted(name.text), word))
        for word in words
    ]
    return tree.Invocation(arguments.span, name, arguments, tuple(known), not is_first, unknown)


def _as_program(lexer: Lexer, *, is_first: bool) -> tree.Command:
    with _reading(lexer) as reading:
        command, end = embedded.bare(lexer.text, lexer.position, reading.splice, takes_ampersand=is_first)
        first = next(node for node in sh.walk(command) if isinstance(node, sh.Simple))
        words = ((sh.Quoted("esther"),), (sh.Quoted(RUN),), *first.words)
        command = _rewritten(command, lambda each: structs.replace(each, words=words) if each is first else each)
        return reading.finish(command, end, is_bare=True)


def _simple(program: sh.Part, *words: sh.Word) -> sh.Simple:
    return sh.Simple((), ((program,), *words), (), dialect=sh.ESTHER)


def _must_run(node: object) -> bool:
    return isinstance(node, sh.Splice | sh.Substitution | sh.ProcessSubstitution | sh.FileContents | sh.Arithmetic)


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

    def with_saved_command(self, simple: sh.Simple, prompt: Prompt) -> sh.Simple:
        """A first word that names a `Command` is spliced."""
        match simple.words:
            case ((sh.Literal(name),), *rest) if prompt.is_alias(name):
                source = self.lexer.source
                written = re.compile(rf"(?<![\w./-]){re.escape(name)}(?![\w./-])").search(source.text, self.start)
                self.splices.append(tree.Name(Span(source, *(written.span() if written else (self.start,) * 2)), name))
                return structs.replace(simple, words=((sh.Splice(len(self.splices) - 1),), *rest))
        return simple

    def finish(self, command: sh.Command, end: int, *, is_bare: bool) -> tree.Command:
        nodes = list(sh.walk(command))
        firsts = [
            node.words[0][0] for node in nodes if isinstance(node, sh.Simple) and [*map(len, node.words[:1])] == [1]
        ]
        inserted = {part.number for part in firsts if isinstance(part, sh.Splice)}
        defined = {node.name for node in nodes if isinstance(node, sh.FunctionDefinition)}
        programs = [part.text for part in firsts if isinstance(part, sh.Literal) and part.text not in defined]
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
    if error.kind == "operator":
        return Problem("operator-in-command", span, Note("values-in-brackets"), name=span)
    if error.kind == "unsupported":
        return Problem("command-syntax", span, Note("run-with-bash"), cause=cause)
    advice = _ADVICE.get(span.text) if error.kind == "unexpected" else None
    return Problem("command-syntax", span, Note(advice) if advice else None, cause=cause)
