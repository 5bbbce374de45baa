"""Finds where a command of sh ends within a line at the prompt, by asking sh's own parser."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.posix.syntax.parser import Parser
from esther.posix.syntax.reader import ParseError
from esther.posix.syntax.tree import Background
from esther.runtime.command_tree import after_time


def end_of_command(source: Source, start: int) -> int:
    """It ends with its last line, or before a `|>`. sh would read one inside it as a pipe and a redirection."""
    start = after_time(source.text, start)
    text = source.text[start:]
    try:
        length, error = _length(text), None
    except ParseError as raised:
        length, error = len(text), raised
    if (pipe := _first_pipe(text[:length], lambda before, _: _is_wrong(before))) is not None:
        before = text[:pipe]
        if _is_whole(before) and _length(before) == len(before.rstrip()) and not _is_whole(before + "\t;;"):
            length, error = len(before.rstrip()), None
        elif error is not None and not error.is_unfinished and not _is_wrong(before):
            raise _inside(source, start + pipe)
    if error is not None:
        line = [0, *[found.end() for found in re.finditer("\n", text)]][: max(error.line, 1)][-1]
        span = Span(source, start + line, start + line + len(text[line:].partition("\n")[0]))
        raise Problem("unfinished-sh" if error.is_unfinished else "sh-syntax", span, cause=error.cause)
    if (pipe := _first_pipe(text[:length], lambda before, after: not _is_whole(before + after))) is not None:
        raise _inside(source, start + pipe)
    if text[:length].endswith("&") and isinstance(Parser(text[:length]).next_command(), Background):
        length = len(text[: length - 1].rstrip())  # So that it is a job of this shell's.
    return start + length


def _first_pipe(text: str, is_spoilt: Callable[[str, str], bool]) -> int | None:
    """Find the first `|>` that is not quoted, by bisection: there, and only there, `||;` in its place is an error."""
    pipes = [found.start() for found in re.finditer(r"\|>", text)]
    first = bisect_left(pipes, True, key=lambda at: is_spoilt(text[: at + 2].replace("|>", "||;"), text[at + 2 :]))
    return pipes[first] if first < len(pipes) else None


def _inside(source: Source, pipe: int) -> Problem:
    return Problem("sh-pipe-inside", Span(source, pipe, pipe + 2), Note("sh-pipe-after"))


def _is_wrong(text: str) -> bool:
    """Whether no more text could make it a command."""
    try:
        _length(text)
    except ParseError as error:
        return not error.is_unfinished
    return False


def _length(text: str) -> int:
    """Measure the first command. Unlike in a file, the end of the text does not end a here-document."""
    lines, taken = iter(text.split("\n")), list[str]()

    def read_line(_: bool) -> str:
        taken.append("" if (line := next(lines, None)) is None else line + "\n")
        return taken[-1]

    parser = Parser(read_line)
    parser.next_command()
    if not taken[-1]:
        raise ParseError("a here-document has no last line", parser.reader.line, is_unfinished=True)
    return len("".join(taken).rstrip())


def _is_whole(text: str) -> bool:
    with suppress(ParseError):
        return _length(text) > 0
    return False
