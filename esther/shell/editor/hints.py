"""Says what a line's type or error would be. It checks the line as the session would, and runs and saves nothing."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Literal

from msgspec import Struct

from esther.compiler.core.hashing import seal
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import sentences, visible
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_expression
from esther.runtime.command_tree import script_of
from esther.session import actions, clauses, help_lines, statements
from esther.session.modules import Modules
from esther.session.session import Session
from esther.session.vocabulary import Vocabulary
from esther.shell import entries
from store.encoding.entries import Entry, ValueName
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
    trial, shown = _Trial(session, session.layers()), ""
    for above, entry in entries.split(session, block):
        text = entry if above else clauses.continued(session.definition, entry, session.parse_line)
        names = Vocabulary(session.workspace, trial.layers)
        try:
            shown = trial.items(session.workspace.parse(Source(text), names))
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


class _Trial:
    """Each method returns what to show. Names that are defined go into layers that only this trial sees."""

    def __init__(self, session: Session, layers: Sequence[Layer]) -> None:
        self.session, self.workspace = session, session.workspace
        self.layers = list(layers)

    def items(self, items: Iterable[tree.Item]) -> str:
        shown = ""
        for declares, group in groupby(items, lambda item: isinstance(item, tree.Declaration)):
            if declares:
                shown = self.define([item for item in group if isinstance(item, tree.Declaration)])
            else:
                shown = [self.statement(item) for item in group][-1]
        return shown

    def statement(self, item: tree.Item) -> str:
        match item:
            case tree.Definitions(_, declarations):
                return self.define(declarations)
            case tree.Background(_, work):
                return f"{_Trial(self.session, self.layers).statement(work)}, as a job"
            case tree.Bind():
                return self.bind(item)
            case tree.Save(target=tree.Name(text=name)):
                saved = _outcome(self.check(item.expr))
                self.layers.insert(0, {name: Entry(saved)})
                return f"{name} :: {show_scheme(saved.scheme)}"
        if page := help_lines.requested(item, Vocabulary(self.workspace, self.layers)):
            return f":: {show_scheme(self.check(page).scheme)}"
        expr = item.expr if isinstance(item, tree.Save) else item
        if not isinstance(expr, tree.Expr):
            return ""
        meaning = self.check(expr)
        self.layers.insert(0, {"it": Entry(_outcome(meaning))})
        is_shs = isinstance(expr, tree.Command) and script_of(expr.command) is not None
        return f":: {show_scheme(meaning.scheme)}{', in sh' * is_shs}"

    def check(self, expr: tree.Expr, *, is_action: bool = False) -> ValueName:
        with self.workspace.reading(self.layers) as environment:
            checked = check_expression(expr, environment, lambda type_: is_action or actions.is_evaluated(type_))
            return ValueName(checked.scheme, seal([checked.code], self.workspace.pool)[0])

    def bind(self, statement: tree.Bind) -> str:
        meaning = self.check(statement.action, is_action=True)
        entry = Entry(ValueName(statements.bound_scheme(statement, meaning.scheme), meaning.ref))
        if isinstance(statement.pattern, tree.Name):
            self.layers.insert(0, {statement.pattern.text: entry})
            return _types({statement.pattern.text: entry})
        self.layers.insert(0, {statements.HIDDEN: entry})
        return self.define(statements.bound_parts(statement))

    def define(self, declarations: Sequence[tree.Declaration]) -> str:
        if statements.lone_signatures(self.workspace, declarations, self.layers) is not None:
            return ""
        declared, imported = Modules(self.workspace).check(declarations, self.layers, self.session.signatures)
        self.layers[:0] = [declared, *imported]
        return _types(declared)


def _outcome(meaning: ValueName) -> ValueName:
    """An action stands in for its result, of which only the type is needed."""
    result = actions.result_scheme(meaning.scheme)
    return meaning if result is None else ValueName(result, meaning.ref)


def _types(declared: dict[str, Entry]) -> str:
    meanings = {key: entry.meaning for key, entry in declared.items() if isinstance(entry.meaning, ValueName)}
    return "; ".join([f"{key} :: {show_scheme(meaning.scheme)}" for key, meaning in meanings.items()])
