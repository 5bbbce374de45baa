"""Structural records. Using a field asks for a row that has it, whatever else the row has."""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve import terms
from esther.compiler.syntax.tree import Name
from esther.compiler.typecheck.applications import origin
from esther.compiler.typecheck.state import Inference
from store.model import types
from store.model.notation import field_name
from store.model.types import Row, Type
from store.model.unify import unifies


def construction(state: Inference, term: terms.Record) -> tuple[Type, Expr]:
    row = Row(tuple([(name, state.fresh()) for name, _ in term.fields]))
    pairs = zip(term.fields, row.fields, strict=True)
    return row, core.Record(tuple([(name, state.check(value, type_, None)) for (name, value), (_, type_) in pairs]))


def selection(state: Inference, term: terms.Select) -> tuple[Type, Expr]:
    record, code = state.infer(term.record)
    type_ = _field(state, term.record.span, record, term.field, origin(state, term.record))
    return type_, core.Select(code, term.field.text)


def update(state: Inference, term: terms.Update) -> tuple[Type, Expr]:
    """An update keeps the record's type."""
    record, code = state.infer(term.record)
    changes = []
    for path, value in term.fields:
        type_: Type = record
        for field in path:
            type_ = _field(state, term.record.span, type_, field, Note("update-adds-no-field"))
        reason = Note("because-field", field=field_name(path[-1].text))
        changes.append(([field.text for field in path], state.check(value, type_, reason)))
    if all(len(path) == 1 for path, _ in changes):
        return record, core.Record(tuple([(path[0], value) for path, value in changes]), code)
    for labels, new in changes:
        code = _replaced(state, code, labels, new)
    return record, code


def _replaced(state: Inference, record: Expr, path: Sequence[str], value: Expr) -> Expr:
    if not path:
        return value
    old = core.Var(state.name("record"))
    inner = _replaced(state, core.Select(old, path[0]), path[1:], value)
    return core.Let(((old.name, record),), core.Record(((path[0], inner),), old))


def _field(state: Inference, span: Span, record: Type, field: Name, note: Note | None) -> Type:
    type_ = state.fresh()
    if unifies(record, Row(((field.text, type_),), state.fresh())):
        return type_
    row = types.resolve(record)
    hint = did_you_mean(field.text, [name for name, _ in row.fields]) if isinstance(row, Row) else None
    if types.arguments_of(types.IO, record):
        hint = Note("action-is-not-result")
    raise Problem("no-field", field.span, hint, note, text=span, type=record, field=field_name(field.text))
