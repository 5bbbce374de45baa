"""Structural records. Using a field asks for a row that has it, whatever else the row has."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve import terms
from esther.compiler.syntax.tree import Name
from esther.compiler.typecheck.applications import origin
from esther.compiler.typecheck.state import Inference, Wanted
from esther.runtime.library_types import MAYBE
from store.model import types
from store.model.notation import field_name
from store.model.types import Row, Type
from store.model.unify import Clash, exclude, unifies


class _Part(Struct, frozen=True):
    """A field of an extension, or without a name, a spread."""

    name: Name | None
    span: Span
    type: Type
    code: Expr

    @property
    def label(self) -> str:
        assert self.name is not None
        return self.name.text


def synthesise(
    state: Inference, term: terms.Record | terms.Extension | terms.Update | terms.Select
) -> tuple[Type, Expr]:
    match term:
        case terms.Record():
            return construction(state, term)
        case terms.Extension():
            return extension(state, term)
        case terms.Update():
            return update(state, term)
    return selection(state, term)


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
            type_ = _field(
                state, term.record.span, type_, field, Note("update-adds-no-field", field=field_name(field.text))
            )
        reason = Note("because-field", field=field_name(path[-1].text))
        changes.append(([field.text for field in path], state.check(value, type_, reason)))
    if all(len(path) == 1 for path, _ in changes):
        return record, core.Record(tuple([(path[0], value) for path, value in changes]), code)
    for labels, new in changes:
        code = _replaced(state, code, labels, new)
    return record, code


def extension(state: Inference, term: terms.Extension) -> tuple[Type, Expr]:
    """Add each run of fields to the spread before it, merge from left to right, and then replace fields."""
    parts = [_Part(name, value.span, *state.infer(value)) for name, value in term.parts]
    spreads = [at for at, part in enumerate(parts) if part.name is None]
    added = {at: part for at, part in enumerate(parts) if part.name and part.name.text not in term.replaced}
    for spread in [parts[at] for at in spreads]:
        if len(spreads) == 1 or added or not isinstance(types.resolve(spread.type), types.Var | types.Rigid):
            _exclude(state, spread, [part.name for part in added.values() if part.name])
    type_, code = parts[spreads[0]].type, parts[spreads[0]].code
    for at, end in pairwise([*spreads, len(parts)]):
        is_first = at == spreads[0]
        if not is_first:
            type_, code = _merged(state, term.span, (type_, code), parts[at])
        if run := [added[each] for each in range(0 if is_first else at, end) if each in added]:
            leading = len([each for each in added if each < at]) if is_first else 0
            whole = _exclude(state, _Part(None, term.span, type_, code), [part.name for part in run if part.name])
            names = tuple([part.label for part in run])
            type_ = Row(tuple([(part.label, part.type) for part in run]), whole, (), names[:leading], names[leading:])
            code = core.Record(tuple([(part.label, part.code) for part in run]), code, None, core.Reshape((), leading))
    if replaced := [part for part in parts if part.name and part.name.text in term.replaced]:
        old, rest = split(state, [part.label for part in replaced])
        state.expect(type_, old, term.span)
        type_ = Row(tuple([(part.label, part.type) for part in replaced]), rest)
        reshape = core.Reshape(tuple([part.label for part in replaced]))
        code = core.Record(tuple([(part.label, part.code) for part in replaced]), code, None, reshape)
    return type_, code


def split(state: Inference, names: Sequence[str]) -> tuple[Row, Type]:
    """Return the type of a record that has these fields, and the variable for its other fields."""
    rest = types.Var(state.frame.level, lacks=frozenset(names))
    return Row(tuple([(name, state.fresh()) for name in names]), rest), rest


def _exclude(state: Inference, spread: _Part, names: Sequence[Name]) -> Type:
    """Require a record that has none of these fields, and return its row."""
    if not unifies(Row((), row := state.fresh()), spread.type):
        hint = Note("action-is-not-result") if types.arguments_of(types.IO, spread.type) else None
        hint = Note("merge-maybe") if types.arguments_of(MAYBE, spread.type) else hint
        raise Problem("not-a-record", spread.span, hint, text=spread.span, type=spread.type)
    for name in names:
        try:
            exclude(row, frozenset([name.text]))
        except Clash:
            field = field_name(name.text)
            note = Note("update-or-replace", field=field)
            raise Problem("field-exists", name.span, note, text=spread.span, field=field) from None
    return row


def _merged(state: Inference, span: Span, left: tuple[Type, Expr], right: _Part) -> tuple[Type, Expr]:
    """If both rows are known, the result is found at once, so that what follows can use it."""
    from esther.compiler.typecheck import merging, rows

    klass, result = rows.standard_class(state.environment, rows.MERGE), state.fresh()
    wanted = Wanted(types.Constraint(klass, (left[0], right.type, result)), state.frame.givens, span, span.text)
    wanted.evidence = merging.evidence(state, wanted)
    state.wanted += [wanted] if wanted.evidence is None else []
    return result, core.Apply(core.Select(wanted.pending(), merging.METHOD, klass), (left[1], right.code))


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
    elif isinstance(row, Row) and isinstance(row.rest, types.Var) and field.text in row.rest.lacks:
        hint = Note("added-or-dropped", field=field_name(field.text))
    raise Problem("no-field", field.span, hint, note, text=span, type=record, field=field_name(field.text))
