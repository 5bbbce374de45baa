"""History expansion: `!!`, `!$` and their kin stand for an earlier line, or for words of it.

Unlike bash's, it leaves alone a `!` that follows a letter, one that shares its quotes with other text, and all of
Esther's expressions, where `!!` is an operator. `!name` runs the program, as it always does.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.walk import walk

_DESIGNATOR = r"""
    !(?: (?P<event>!|-?[1-9]\d{0,8}(?!\w)|\?[^?\n]+\?) | (?=[\^*]|\$(?![\w{(])|:[\d^$*]) )
    (?: (?::|(?=[\^$*])) (?P<words>[\^$*]|\d{1,9}(?:\*|-(?:\d{1,9}|\$))?) )?
    (?P<modifiers> (?::(?:g?s/[^/\n]*/[^/\n]*/?|[a-zA-Z&]))* )"""
_PIECE = re.compile(
    rf"""(?P<quote>")?(?<![\w[{{$!])(?P<designator>{_DESIGNATOR})(?(quote)")|'[^']*'|"(?:[^"\\]|\\.)*"|\\.|\s\#.*""",
    re.VERBOSE,
)
_QUICK = re.compile(r"\^([^^\n]+)\^([^^\n]*)\^?")
_MODIFIER = re.compile(r":(?:(g?)s/([^/]*)/([^/]*)/?|(.))")
_PART_OF_WORD = re.compile(r"""(?s)'[^']*'|"(?:[^"\\]|\\.)*"|\\.|(?P<operator>\|>|\d?[<>]&[\d-]|[;&|<>]+(?!\())|.""")
_PATH_PARTS: dict[str, Callable[[str], str]] = {
    "h": lambda path: path.rpartition("/")[0] if "/" in path else path,
    "t": os.path.basename,
    "r": lambda path: os.path.splitext(path)[0],
    "e": lambda path: os.path.splitext(path)[1],
}


def expanded(text: str, history: Sequence[str], is_in_command: Callable[[int], bool]) -> tuple[str, bool]:
    """Expand the first line of an entry. Also tell whether it is to run, which `:p` denies."""
    if quick := _QUICK.match(text):
        span = Span(Source(text), 0, quick.end())
        return _replaced(_event("!", history, span), quick[1], quick[2], 1, span) + text[quick.end() :], True
    pieces, position, is_to_run = list[str](), 0, True
    for found in _PIECE.finditer(text, 0, len(text.partition("\n")[0])):
        start, end = found.span("designator")
        if start == 0 or (start > 0 and is_in_command(start)):
            pieces += text[position:start], _meaning(found, history, Span(Source(text), start, end))
            is_to_run &= all(modifier[4] != "p" for modifier in _MODIFIER.finditer(found["modifiers"]))
            position = end
    return "".join(pieces) + text[position:], is_to_run


def command_positions(text: str, parse: Callable[[str], Sequence[tree.Item]]) -> Callable[[int], bool]:
    """Return a test for being among the words of a command. The text is parsed only if that is asked."""

    @cache
    def commands() -> list[tree.Command]:
        with suppress(Problem):
            return [node for node in walk(*parse(text)) if isinstance(node, tree.Command)]
        return []

    def is_in_command(position: int) -> bool:
        return any(
            _holds(command.span, position) and not any(_holds(expr.span, position) for expr, _ in command.splices)
            for command in commands()
        )

    return is_in_command


def _holds(span: Span, position: int) -> bool:
    return span.start <= position < span.end


def _meaning(found: re.Match[str], history: Sequence[str], span: Span) -> str:
    text = _event(found["event"] or "!", history, span)
    if found["words"]:
        text = _chosen(found["words"], words_of(text), span)
    for modifier in _MODIFIER.finditer(found["modifiers"]):
        is_global, old, new, letter = modifier.groups()
        if old:
            text = _replaced(text, old, new, -1 if is_global else 1, span)
        elif letter in _PATH_PARTS:
            text = _PATH_PARTS[letter](text)
        elif letter != "p":
            raise Problem("history-modifier", span, modifier=modifier[0])
    return text


def _event(event: str, history: Sequence[str], span: Span) -> str:
    if event[0] == "?":
        found = [line for line in history if event[1:-1] in line]
    else:
        number = -1 if event == "!" else int(event)
        found = [history[number - (number > 0)]] if abs(number) <= len(history) else []
    if not found:
        raise Problem("history-event", span, text=span)
    return found[-1]


def _chosen(which: str, words: list[str], span: Span) -> str:
    if which == "*":
        return " ".join(words[1:])
    bounds = which.replace("*", "-$").replace("^", "1").replace("$", str(len(words) - 1)).split("-")
    first, last = int(bounds[0]), int(bounds[-1])
    if not first <= last < len(words):
        raise Problem("history-word", span, text=span)
    return " ".join(words[first : last + 1])


def _replaced(text: str, old: str, new: str, count: int, span: Span) -> str:
    if old not in text:
        raise Problem("history-text", span, old=old)
    return text.replace(old, new, count)


def words_of(line: str) -> list[str]:
    """Split a line of either language at the blanks and operators that are outside quotes and brackets."""
    words, depth = [""], 0
    for part in _PART_OF_WORD.finditer(line):
        if depth <= 0 and (part["operator"] or part[0].isspace()):
            words += part[0].strip(), ""
        else:
            depth += (part[0] in ("(", "{")) - (part[0] in (")", "}"))
            words[-1] += part[0]
    return [word for word in words if word]
