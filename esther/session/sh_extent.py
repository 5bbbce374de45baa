"""Finds where a command of sh ends within a line at the prompt, by asking sh's own parser."""

from __future__ import annotations

import re
from contextlib import suppress

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.posix.parser import Parser
from esther.posix.reader import ParseError
from esther.posix.tree import Background
from esther.runtime.command_tree import after_time


def end_of_command(source: Source, start: int) -> int:
    """It ends with its last line, or before a `|>`. sh would read one inside it as a pipe and a redirection."""
    start = after_time(source.text, start)
    text = source.text[start:]
    try:
        length, error = _length(text), None
    except ParseError as raised:
        length, error = len(text), raised
    pipes = [found.start() for found in re.finditer(r"\|>", text[:length])]
    for pipe in pipes:
        with suppress(ParseError):
            if _length(text[:pipe]) == len(text[:pipe].rstrip()) and not _is_whole(text[:pipe] + "\t;;"):
                length, error = len(text[:pipe].rstrip()), None
                break
    if error is not None:
        line = [0, *[found.end() for found in re.finditer("\n", text)]][: max(error.line, 1)][-1]
        span = Span(source, start + line, start + line + len(text[line:].partition("\n")[0]))
        raise Problem("unfinished-sh" if error.is_unfinished else "sh-syntax", span, cause=error.cause)
    for pipe in pipes:
        if pipe < length and not _is_whole(f"{text[:pipe]}||;{text[pipe + 2 : length]}"):
            raise Problem("sh-pipe-inside", Span(source, start + pipe, start + pipe + 2), Note("sh-pipe-after"))
    if text[:length].endswith("&") and isinstance(Parser(text[:length]).next_command(), Background):
        length = len(text[: length - 1].rstrip())  # So that it is a job of this shell's.
    return start + length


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
