"""Parses a command: the part of sh's syntax that runs programs. For the rest it says what to write instead."""

from __future__ import annotations

import re
from collections.abc import Callable

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.syntax import tree
from esther.compiler.syntax.command_words import MAX_NESTING, NAME, OuterLexer, WordReader
from esther.runtime.command_tree import (  # fmt: skip
    ADVICE,
    RUN,
    TIME,
    Assignment,
    Background,
    Command,
    Group,
    Joined,
    Pipeline,
    Redirect,
    Simple,
    Splice,
    Text,
    Timed,
    Word,
)

_ENDS_INVOCATION = r"[ \t\r]*(?:(?<=\s)//\s.*)?(?:\n|\Z|\|>|>>(?![ \t]*[\w~-]*[./])|&(?![&>]))"
_TO_ERRORS = Redirect(2, ">&", (Text("1", True),))


def parse_quoted(lexer: OuterLexer, position: int) -> tree.Command:
    """Parse the `$( )` that starts here."""
    parser = _Parser(lexer, position, lambda _: False)
    command = parser.bracketed("$(")
    return parser.finish(position, command, is_bare=False)


def parse_bare(lexer: OuterLexer, position: int, is_alias: Callable[[str], bool], *, is_first: bool) -> tree.Command:
    """Parse a command that ends at `|>`, or with its line. After a later stage, `&` is left for the whole line."""
    parser = _Parser(lexer, position, is_alias)
    parser.takes_ampersand = is_first
    if parser.reader.take("!") and parser.reader.at("!", "$"):
        raise parser.advise("!" + lexer.source.text[position + 1], "sh-history", position)
    command = parser.sequence()
    if parser.reader.at(")"):
        raise parser.unexpected()
    return parser.finish(position, command, is_bare=True)


def parse_invocation(lexer: OuterLexer, name: tree.Name, unknown: tree.Name | None, *, is_first: bool) -> tree.Expr:
    """Parse the words after a function's name. With `|` or a redirection it is a command that starts `esther`."""
    parser = _Parser(lexer, name.span.end, lambda _: False)
    reader, words = parser.reader, list[Word]()
    while not re.compile(_ENDS_INVOCATION).match(reader.text, reader.position):
        parser.blanks()
        if reader.at("\n") or reader.position == len(reader.text):  # After a `#` comment.
            break
        if reader.at_word() and not re.compile(r"\d[<>]").match(reader.text, reader.position):
            words += reader.words()
            continue
        parser = _Parser(lexer, name.span.start, lambda _: False)
        parser.takes_ampersand, parser.runner = is_first, [(Text("esther", True),), (Text(RUN, True),)]
        return parser.finish(name.span.start, parser.sequence(), is_bare=True)
    arguments = parser.finish(name.span.start, Simple(words=tuple(words)), is_bare=True)
    return tree.Invocation(arguments.span, name, arguments, not is_first, unknown)


class _Parser:
    def __init__(self, lexer: OuterLexer, position: int, is_alias: Callable[[str], bool]) -> None:
        self.reader, self.is_alias = WordReader(lexer, position, lambda: self.bracketed("$(")), is_alias
        self.programs: set[int] = set()
        self.depth = 0
        self.takes_ampersand = True
        self.runner: list[Word] = []
        """What goes before the words of the first program."""

    def finish(self, start: int, command: Command, *, is_bare: bool) -> tree.Command:
        reader = self.reader
        splices = tuple([(expr, number in self.programs) for number, expr in enumerate(reader.splices)])
        length = len(reader.text[start : reader.position].rstrip())
        return tree.Command(reader.span(length, start), command, splices, is_bare)

    def advise(self, text: str, advice: str, start: int | None = None) -> Problem:
        return Problem("sh-only", self.reader.span(len(text), start), Note(advice), text=text)

    def unexpected(self) -> Problem:
        reader = self.reader
        if reader.position == len(reader.text):
            return Problem("unfinished-line", reader.span(0))
        if reader.at("|>") and self.depth:
            return Problem("unexpected", reader.span(2), Note("pipe-outside-command"), token="|>")
        return Problem("unexpected", reader.span(1), token=reader.span(1))

    @property
    def line_break(self) -> str:
        """In brackets, a line may start with the operator that joins it to the last."""
        return r"\s*" if self.depth else ""

    def blanks(self, *, newlines: bool = False) -> None:
        self.reader.take(r"(?:\s|\\\r?\n|#.*)*" if newlines else r"(?:[ \t\r]|\\\r?\n|#.*)*")

    def bracketed(self, opening: str) -> Command:
        reader = self.reader
        opened = reader.span(len(opening))
        if self.depth == MAX_NESTING:
            raise Problem("nested-too-deep", opened, limit=MAX_NESTING)
        reader.position += len(opening)
        self.depth += 1
        self.blanks(newlines=True)
        command = self.sequence()
        if reader.position == len(reader.text):
            raise Problem("unfinished-line", reader.span(0), Note("still-open", opened, bracket=opening))
        if not reader.take(r"\)"):
            raise self.unexpected()
        self.depth -= 1
        return command

    def sequence(self) -> Command:
        reader, command = self.reader, self.job()
        last = command
        while reader.take(r"[;\n]" if self.depth else ";") or isinstance(last, Background):
            self.blanks(newlines=bool(self.depth))
            if reader.position == len(reader.text) or reader.at(")", "\n", "|>"):
                break
            command = Joined(command, ";", last := self.job())
        return command

    def job(self) -> Command:
        command = self.alternatives()
        if (self.depth or self.takes_ampersand) and self.reader.take(r"&(?:[ \t]*//[ \t].*)?"):
            return Background(command)
        return command

    def alternatives(self) -> Command:
        command = self.pipeline()
        while operator := self.reader.take(self.line_break + r"(&&|\|\|)"):
            self.blanks(newlines=True)
            command = Joined(command, operator[1], self.pipeline())
        return command

    def pipeline(self) -> Command:
        self.blanks()
        if self.reader.take(TIME):
            return Timed(self.pipeline())
        stages = [self.stage()]
        while operator := self.reader.take(self.line_break + r"(\|&|\|(?![|>]))"):
            if operator[1] == "|&":
                stages[-1] = Group(stages[-1], (_TO_ERRORS,))
            self.blanks(newlines=True)
            stages.append(self.stage())
        return stages[0] if len(stages) == 1 else Pipeline(tuple(stages))

    def stage(self) -> Command:
        reader = self.reader
        group = self.bracketed("(") if reader.at("(") else None
        assignments: list[Assignment] = []
        words: list[Word] = []
        redirects: list[Redirect] = []
        while True:
            self.blanks()
            if more := self.redirection():
                redirects += more
            elif reader.at("(") or (group and reader.at_word()):
                raise Problem("unexpected", reader.span(1), Note("quote-or-splice"), token=reader.span(1))
            elif not reader.at_word():
                break
            elif words:
                words += reader.words(is_value=words[0] == (Text("export", False),))
            elif assigned := reader.take(f"({NAME})="):
                assignments.append(Assignment(assigned[1], reader.words(is_value=True)[-1]))
            else:
                words += self.first_words()
        if group:
            return Group(group, tuple(redirects))
        if not (assignments or words or redirects):
            raise self.unexpected()
        return Simple(tuple(assignments), tuple(words), tuple(redirects))

    def first_words(self) -> list[Word]:
        reader, start = self.reader, self.reader.position
        if re.compile(r"\{\s[^}]*;\s*}").match(reader.text, start):
            raise self.advise("{", "sh-braces")
        words, self.runner = [*self.runner, *reader.words()], []
        match words[0]:
            case (Text(text, False),) if self.is_alias(text):
                reader.splices.append(tree.Name(reader.span(len(text), start), text))
                words[0] = (Splice(len(reader.splices) - 1),)
            case (Text(text, False),) if text in ADVICE:
                raise self.advise(text, ADVICE[text], start)
        if len(words) == 1 and len(words[0]) == 1 and isinstance(splice := words[0][0], Splice):
            self.programs.add(splice.number)
        return words

    def redirection(self) -> list[Redirect]:
        reader, start = self.reader, self.reader.position
        if operator_ := re.compile(r"(?:</>|>>[=|]|[<>]=|<[+>])(?!\S)").match(reader.text, start):
            span = reader.span(len(operator_[0]))
            raise Problem("operator-in-command", span, Note("values-in-brackets"), name=operator_[0])
        if reader.at("<(", ">("):
            raise self.advise(reader.text[start : start + 2], "sh-substitution")
        found = reader.take(r"(&)(>>?)|(\d?)(<<<|<<|>>|[<>]&|>\|?(?!>)|<)")
        if not found:
            return []
        operator = (found[2] or found[4]).rstrip("|")
        if operator == "<<":
            raise self.advise(found[0], "sh-here-document", start)
        descriptor = int(found[3] or operator[0] == ">")
        self.blanks()
        if operator[-1] == "&" and (other := reader.take(r"[\d-](?![^\s;|&<>()])")):
            return [Redirect(descriptor, ">&", (Text(other[0], True),))]
        if reader.at("<(", ">("):
            raise self.advise(reader.text[reader.position : reader.position + 2], "sh-substitution")
        targets = reader.words(is_value=operator == "<<<") if reader.at_word() else []
        if len(targets) != 1 or operator == "<&" or (operator == ">&" and found[3]):
            raise Problem("bad-redirection", reader.span(reader.position - start, start), operator=found[0])
        is_both = bool(found[1]) or operator == ">&"
        return [Redirect(descriptor, operator.rstrip("&"), targets[0]), *([_TO_ERRORS] if is_both else [])]
