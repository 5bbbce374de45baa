"""`Decode`: the type at which data is read.

Its evidence is a type code, as that of `TC` is. But a record of which only some fields are used may be
closed, so that the other columns are skipped, provided that the rows go nowhere else.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.typecheck.state import Inference, Wanted
from store.model import types
from store.model.notation import field_name
from store.model.types import App, Bound, Con, Constraint, Rigid, Row, Type, Var

DECODE = Con("Decode")


def evidence(wanted: Wanted, want: Callable[[Constraint, str], Expr]) -> Expr | None:
    whole, parts = types.resolve(wanted.constraint.types[0]), list[Expr]()
    if _is_open(whole):
        if isinstance(whole.rest if isinstance(whole, Row) else whole, Var):
            return None
        raise wanted.missing_context()

    def code(type_: Type, path: str) -> Type:
        if _is_open(type_ := types.resolve(type_)):
            parts.append(want(Constraint(DECODE, (type_,)), path))
            return Bound(len(parts) - 1)
        if isinstance(type_, App):
            return App(code(type_.function, path), code(type_.argument, path))
        if isinstance(type_, Row):
            return Row(tuple([(name, code(field, f"{path}.{field_name(name)}")) for name, field in type_.fields]))
        return type_

    return core.TypeCode(code(whole, wanted.field), tuple(parts))


def _is_open(type_: Type) -> bool:
    return isinstance(type_, Var | Rigid) or (isinstance(type_, Row) and type_.rest is not None)


def default_unused(
    state: Inference, undecided: Sequence[Var], visible: Sequence[Var], wanted: Sequence[Wanted]
) -> bool:
    """Default one unused part of the data, and tell whether there was one. A used part of unknown type is an error."""
    decoded = [each for each in wanted if each.constraint.klass == DECODE]
    others = [part for each in wanted if each.constraint.klass != DECODE for part in each.constraint.types]
    used = {*visible, *types.unknowns(*others, *state.shown)} if decoded else set()
    for each in decoded:
        type_ = types.resolve(each.constraint.types[0])
        variable = type_.rest if isinstance(type_, Row) else type_
        if not isinstance(variable, Var) or variable not in undecided:
            continue
        if variable not in used:
            variable.link = Row(()) if isinstance(type_, Row) else types.HIDDEN
            return True
        if isinstance(type_, Row):
            raise Problem("columns-lost", each.span, Note("choose-columns"), name=each.user, type=type_)
        if variable not in {*visible, *types.unknowns(*state.shown)} and _is_only_made_real(variable, wanted):
            variable.link = types.REAL
            return True
        if each.field:
            note = Note("annotate-field", field=each.field)
            hint = Note("or-open") if each.user.startswith("read") else None
            raise Problem("undecided-field", each.span, note, hint, name=each.user, field=each.field)
        raise Problem("undecided-type-code", each.span, Note("annotate"), Note("or-open"), name=each.user)
    return False


def _is_only_made_real(variable: Var, wanted: Sequence[Wanted]) -> bool:
    """Whether all that is done with it is `toReal`, as by `average`. Then it is no guess to read it as a Real."""
    uses = {each.constraint.klass.name for each in wanted if variable in types.unknowns(*each.constraint.types)}
    return uses == {DECODE.name, "toReal"}
