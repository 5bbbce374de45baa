"""`Decode`: the type at which data is read.

Its evidence is a type code, as that of `TC` is. But a record of which only some fields are named may be
closed: the others are skipped if the rows go nowhere else, and otherwise kept. A part that nothing decides is `Json`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.typecheck.state import DECODE, Inference, Wanted
from esther.runtime.library_types import JSON
from store.model import types
from store.model.notation import field_name
from store.model.types import App, Bound, Constraint, Rigid, Row, Type, Var

_NO_USE = (DECODE.name, "Lacks")
_OF_WORDS = ("parseArgs", "parseMatch")
"""These read plain words, which have no `Json` to fall back on."""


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


def usage(state: Inference, visible: Sequence[Var], wanted: Sequence[Wanted]) -> Callable[[Var], bool]:
    """Return the test of whether values of a variable's type go anywhere, or are looked at."""
    from esther.compiler.typecheck.inspection import is_inspected

    others = [part for each in wanted if each.constraint.klass.name not in _NO_USE for part in each.constraint.types]
    used = {*visible, *types.unknowns(*others)}
    return lambda variable: variable in used or variable.level <= state.frame.level or is_inspected(state, variable)


def default(
    state: Inference, undecided: Sequence[Var], visible: Sequence[Var], wanted: Sequence[Wanted],
    is_solvable: Callable[[Wanted], bool],
) -> bool:  # fmt: skip
    """Decide one part of the data that nothing else does, and tell whether there was one."""
    for each in [each for each in wanted if each.constraint.klass == DECODE]:
        type_ = types.resolve(each.constraint.types[0])
        variable = type_.rest if isinstance(type_, Row) else type_
        if not isinstance(variable, Var) or variable not in undecided:
            continue
        is_data = each.user not in _OF_WORDS and not each.user.startswith("hidden ")
        if not usage(state, visible, wanted)(variable):
            variable.link = Row(()) if isinstance(type_, Row) else types.HIDDEN
        elif isinstance(type_, Row):
            if not is_data or _is_merged(variable, wanted):
                raise Problem("columns-lost", each.span, Note("choose-columns"), name=each.user, type=type_)
            from esther.runtime.json_values import KEPT

            state.expect(variable, Row((KEPT,)), each.span)
        elif variable not in {*visible, *types.unknowns(*state.shown)} and _is_only_made_real(variable, wanted):
            variable.link = types.REAL
        elif not (is_data and _choose(variable, wanted, is_solvable)):
            if each.field:
                note = Note("annotate-field", field=each.field)
                raise Problem("undecided-field", each.span, note, name=each.user, field=each.field)
            raise Problem("undecided-type-code", each.span, Note("annotate"), name=each.user)
        return True
    return False


def _is_merged(variable: Var, wanted: Sequence[Wanted]) -> bool:
    """A merge must know all the fields, to find those that are on both sides."""
    merges = [each.constraint for each in wanted if each.constraint.klass.name == "Merge"]
    return any(variable in types.unknowns(*each.types) for each in merges)


def _choose(variable: Var, wanted: Sequence[Wanted], is_solvable: Callable[[Wanted], bool]) -> bool:
    """It is `Json`, unless what is done with it needs a plainer type, as `sqrt` and `+++` do."""
    uses = [each for each in wanted if variable in types.unknowns(*each.constraint.types)]
    for variable.link in (JSON, types.REAL, types.INT, types.STRING):
        if all(map(is_solvable, uses)):
            return True
    variable.link = None
    return False


def _is_only_made_real(variable: Var, wanted: Sequence[Wanted]) -> bool:
    """Whether all that is done with it is `toReal`, as by `average`. Then it is no guess to read it as a Real."""
    uses = {each.constraint.klass.name for each in wanted if variable in types.unknowns(*each.constraint.types)}
    return uses == {DECODE.name, "toReal"}
