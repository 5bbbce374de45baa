"""Says what a line's type or error would be. It checks the line as the session would, and runs and saves nothing."""

from __future__ import annotations

import textwrap
from typing import Literal

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import sentences, visible
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax import tree
from esther.session import actions, clauses
from esther.session.check import check, statements
from esther.session.plan import Background, Bind, Declare, Plan, Save, names_after
from esther.session.session import Session
from esther.session.vocabulary import Vocabulary
from esther.shell import entries
from store.encoding.entries import ValueName
from store.model.notation import show_scheme

Role = Literal["type", "error", "remark"]


class Hint(Struct, frozen=True):
    """An error lies between `start` and `end` in the line."""

    role: Role = "remark"
    text: str = ""
    start: int = 0
    end: int = 0

    def rows(self, width: int, most: int) -> list[str]:
        """Of a long text the middle goes, as an error ends with its cause, and a type with its result."""
        text = visible(self.text)
        if len(rows := textwrap.wrap(text, width, break_on_hyphens=False)) <= most:
            return rows
        start = textwrap.wrap(text, width, max_lines=1, placeholder=" ...", break_on_hyphens=False)
        backwards = textwrap.wrap(text[::-1], width, break_on_hyphens=False)[: most - 1]
        return [*start, *[row[::-1] for row in reversed(backwards)]]


def hint(session: Session, block: str) -> Hint:
    """Return the first error in a block, or else the type of its last entry."""
    try:
        if (expanded := session.expanded(block)[0]) != block:
            return Hint("remark", visible(expanded))
    except Problem as problem:
        return _of_problem(problem, block, 0)
    scope, earlier, shown = session.scope(will_run=False), session.definition, ""
    for above, entry in entries.split(session, block):
        text = clauses.continued(earlier, entry, session.parse_line) if earlier and not above else entry
        names = Vocabulary(session.workspace, scope.layers)
        try:
            for statement in statements(session.workspace.parse(Source(text), names)):
                plan = check(statement, scope)
                scope, shown = scope.under(*names_after(plan)), _summary(plan)
        except Problem as problem:
            start = sum([len(line) + 1 for line in block.split("\n")[:above]])
            return _of_problem(names.explained(text, problem), text, start + len(entry) - len(text))
    return Hint("type", visible(shown))


def _of_problem(problem: Problem, text: str, offset: int) -> Hint:
    parts = [" ".join(sentence.split()) for sentence in sentences(problem)]
    words = "".join([part + (" " if part.endswith(":") else "; ") for part in parts[:-1]]) + parts[-1]
    span = problem.headline.span
    if problem.is_unfinished:
        return Hint("remark", words)
    if span is None or span.source.text != text:
        return Hint("error", words)
    return Hint("error", words, max(0, span.start + offset), max(0, span.end + offset))


def _summary(plan: Plan) -> str:
    match plan:
        case Background(work, name=str(name)):
            return f"{name} :: {show_scheme(actions.outcome(work.code.scheme))}, as a job"
        case Background(work):
            return f"{_summary(work)}, as a job"
        case Declare(names=names) | Bind(names=names):
            named = {key: entry.meaning for key, entry in names.items() if isinstance(entry.meaning, ValueName)}
            return "; ".join([f"{key} :: {show_scheme(meaning.scheme)}" for key, meaning in named.items()])
        case Save(tree.Save(target=tree.Name(text=name)), code):
            return f"{name} :: {show_scheme(actions.outcome(code.scheme))}"
    return f":: {show_scheme(plan.code.scheme)}"
