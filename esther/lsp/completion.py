"""Completion in a script. It is the prompt's, but the expected type comes from a check of the whole script."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Layer
from esther.compiler.typecheck.state import Unfilled
from esther.compiler.typecheck.type_search import Goal
from esther.lsp.project import Project
from esther.shell.completion import Completion, complete_expression
from esther.shell.completion.cursor_context import context_at
from esther.shell.completion.request import Request

_DECLARATION = re.compile(r"^(?!where\b|in\b)(?:[^\W\d]|[(:])", re.MULTILINE)


class _Request(Request, frozen=True):
    """`before` and `after` hold just the declaration at the cursor, which stands between `above` and `below`."""

    project: Project
    path: str
    above: str
    below: str

    def layers(self) -> Sequence[Layer]:
        environment = self.project.analysis(self.path).environment
        around = [environment.declared, *environment.layers] if environment else self.session.layers()
        return [self.project.last_sound.get(self.path, {}), *around]

    def goal(self, before: str, after: str, closers: str) -> Goal | None:
        """Brackets that are open are closed at the end of the line, or at the cursor."""
        line, newline, rest = after.partition("\n")
        endings = after, line + closers + newline + rest, closers + newline + rest, closers + "\n"
        if (ending := next((each for each in endings if self._parses(before + each)), None)) is None:
            return None
        cursor = len(self.above + before)
        analysis = self.project.checked(Source(self.above + before + ending + self.below, self.path), cursor)
        for unfilled in [each for each in analysis.errors if isinstance(each, Unfilled)]:
            for hole in unfilled.holes:
                if hole.term.span.source is analysis.source and hole.term.span.end == cursor:
                    return Goal(unfilled.state, hole, unfilled.wanted)
        return None

    def _parses(self, text: str) -> bool:
        with suppress(Problem):
            return bool(self.session.workspace.parse(Source(text)))
        return False


def complete(project: Project, path: str, offset: int) -> tuple[int, list[Completion]]:
    """Return where the declaration at the cursor starts, and the completions, which count from there."""
    text = project.analysis(path).source.text
    starts = [found.start() for found in _DECLARATION.finditer(text)]
    start = max([each for each in starts if each <= offset], default=0)
    end = min([each for each in starts if each > offset], default=len(text))
    request = _Request(project.session, text[start:offset], text[offset:end], project, path, text[:start], text[end:])
    context = context_at(text[start:end], offset - start, lambda *_: False, request.expand)
    return start, complete_expression(request, context)
