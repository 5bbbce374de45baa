"""The rows of a literal `query`. The database says which columns they have, and their types are only defaults.

SQL does not say whether `sum(x)` can be NULL, so the line's own use of a column comes first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve import terms
from esther.compiler.typecheck.state import Inference, Wanted
from store.model import types
from store.model.notation import field_name
from store.model.types import Row, Type, Var
from store.model.unify import unifies


def query(state: Inference, term: terms.Query) -> tuple[Type, Expr]:
    type_ = types.applied(types.IO, types.applied(types.LIST, row := state.fresh()))
    state.queries.append((term, row))
    state.environment.query_types[term.text_span] = term.span, type_
    return type_, state.check(term.term, type_, None)


def default_rows(state: Inference, wanted: Sequence[Wanted]) -> None:
    """Decide the rows of each query in the binding that is being generalised."""
    for term, row in state.queries[:]:
        unknowns = types.unknowns(row)
        if not unknowns or any(variable.level > state.frame.level for variable in unknowns):
            state.queries = [each for each in state.queries if each[1] is not row]
            if isinstance(term.columns, Row):
                _default(term, types.resolve(row), term.columns, partial(_first_fitting, state, wanted))
            elif any(not variable.choices for variable in unknowns):
                raise Problem("unreadable-data", term.text_span, cause=term.columns)


def _first_fitting(state: Inference, wanted: Sequence[Wanted], variable: Var, candidates: Sequence[Type]) -> None:
    """Decide a variable as the first of these types that has the instances for it, if any has."""
    from esther.compiler.typecheck.solver import is_solvable

    own = [each for each in wanted if [*map(types.resolve, each.constraint.types)] == [variable]]
    for candidate in [each for each in candidates if each in variable.choices or not variable.choices]:
        variable.link = candidate
        if all(is_solvable(state, [each.constraint], each.givens, each.span) for each in own):
            return
    variable.link = None


def _default(term: terms.Query, row: Type, columns: Row, choose: Callable[[Var, Sequence[Type]], None]) -> None:
    """A row is a record, or on request a tuple, or the value of its only column."""

    def default(type_: Type, column: Type, *first: Type) -> None:
        head, arguments = types.spine(type_)
        plain = types.spine(column)[1][0] if _is_maybe(column) else column
        if isinstance(variable := types.resolve(type_), Var):
            choose(variable, [*first, column, plain])
        elif _is_maybe(head):
            default(arguments[0], plain)

    found, known = [type_ for _, type_ in columns.fields], dict(columns.fields)
    if isinstance(row, Row):
        for name, field in row.fields:
            if name not in known:
                lacking = Note("lacks-field", record=columns, field=field_name(name))
                cause = f"this query has no column {field_name(name)}"
                raise Problem("unreadable-data", term.text_span, lacking, did_you_mean(name, known), cause=cause)
            default(field, known[name])
        unifies(row, Row(tuple((known | dict(row.fields)).items())))
    elif types.is_tuple(types.spine(row)[0]):
        for field, column in zip(types.spine(row)[1], found, strict=False):
            default(field, column)
    else:
        default(row, found[0] if len(found) == 1 else columns, columns)


def _is_maybe(type_: Type) -> bool:
    return getattr(types.spine(type_)[0], "name", "") == "Maybe"
