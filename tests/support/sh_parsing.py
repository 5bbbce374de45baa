"""Drives sh's parser as a prompt does."""

from esther.posix.syntax.parser import Parser
from esther.posix.syntax.reader import ParseError


def is_unfinished(text):
    """Whether a shell that was given these lines would ask for another, to continue a command."""
    lines, asked_past_end = [line + "\n" for line in text.removesuffix("\n").split("\n")], []

    def read_line(continues):
        if lines:
            return lines.pop(0)
        asked_past_end.append(continues)
        return ""

    parser = Parser(read_line)
    try:
        while lines:
            parser.next_command()
    except ParseError as error:
        return error.is_unfinished
    return any(asked_past_end)
