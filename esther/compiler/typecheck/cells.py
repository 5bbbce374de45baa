"""`Cells w c v`: `w` is a Map or a record, whose columns have keys of type `c` and values of type `v`.

The first type decides the others. The evidence for a record lists its fields, so it waits for the whole row.
"""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.typecheck.state import Inference, Wanted
from esther.runtime.json_values import KEPT, OTHERS
from esther.runtime.library_types import MAP, MAYBE
from store.model import types
from store.model.notation import field_name
from store.model.types import INT, REAL, STRING, Rigid, Row, Type, Var
from store.model.unify import unifies
from store.model.values import JUST, NOTHING, PAIR

METHOD = "_cells"


def evidence(state: Inference, wanted: Wanted) -> Expr | None:
    whole = types.resolve(wanted.constraint.types[0])
    for given in wanted.givens:
        first, *decided = given.constraint.types
        if given.constraint.klass == wanted.constraint.klass and types.canonical(first) == types.canonical(whole):
            _decide(state, wanted, *decided)
            return given.evidence
    if arguments := types.arguments_of(MAP, whole):
        _decide(state, wanted, *arguments)
        return _dictionary(wanted, core.Prim("maps.cells"))
    rest = whole.rest if isinstance(whole, Row) else whole
    if isinstance(rest, Var) and not rest.choices:
        return None
    if isinstance(rest, Rigid):
        raise wanted.missing_context()
    if not isinstance(whole, Row):
        raise Problem("cells-need-columns", wanted.span, name=wanted.user, type=whole)
    contents = {name: _content(field) for name, field in whole.fields}
    if any(isinstance(each, Var) and not each.choices for each in contents.values()):
        return None
    _decide(state, wanted, STRING, common := _common_type(state, wanted, contents))
    parameter, record = state.name("row"), state.name("row")
    cells = [
        core.Construct(PAIR, (core.Lit(name), _cell(state, core.Select(core.Var(record), name), field, common)))
        for name, field in whole.fields
        if (name, field) != KEPT
    ]
    listed = core.list_of(cells)
    if KEPT in whole.fields:
        listed = core.Apply(core.Prim("records.cells"), (listed, core.Select(core.Var(record), OTHERS)))
    return _dictionary(wanted, core.Lambda((parameter,), core.Force(record, core.Var(parameter), listed)))


def _dictionary(wanted: Wanted, method: Expr) -> Expr:
    return core.Record(((METHOD, method),), of=wanted.constraint.klass)


def _decide(state: Inference, wanted: Wanted, *found: Type) -> None:
    for type_, expected in zip(found, wanted.constraint.types[1:], strict=True):
        state.expect(type_, expected, wanted.span, code="cells-result")


def _content(field: Type) -> Type:
    return types.resolve((types.arguments_of(MAYBE, field) or [field])[0])


def _common_type(state: Inference, wanted: Wanted, contents: dict[str, Type]) -> Type:
    """Beside a Real, an Int counts as one, since a column of a file may just happen to have only whole numbers."""
    has_reals, common, first = REAL in contents.values(), state.fresh(), ""
    for name, content in contents.items():
        if not unifies(common, REAL if has_reals and content == INT else content):
            columns = {"first": field_name(first), "second": field_name(name)}
            note = Note("leave-out-column", first=columns["first"])
            raise Problem("cells-differ", wanted.span, note, left=contents[first], right=content, **columns)
        first = first or name
    return types.resolve(common)


def _cell(state: Inference, value: Expr, field: Type, common: Type) -> Expr:
    """Return the code of a `Maybe` of the common type."""

    def just(content: Expr) -> Expr:
        is_widened = common == REAL and _content(field) == INT
        return core.Construct(
            JUST, (core.Apply(core.Prim("reals.from_int"), (content,)) if is_widened else content,), MAYBE
        )

    if not types.arguments_of(MAYBE, field):
        return just(value)
    present = core.Branch(JUST, (name := state.name("cell"),), just(core.Var(name)))
    return core.Case(value, (present,), core.Construct(NOTHING[0], (), MAYBE), MAYBE)
