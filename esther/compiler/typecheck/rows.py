"""What types say of rows beyond their fields: which fields a row lacks, and which types a merge decides.

A row variable lacks the fields that stand beside it, which unification enforces. `Lacks r "f"` is only for a field
that no row of a type shows. Its dictionary is never looked at.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment
from esther.compiler.syntax.lexer import unescaped
from esther.compiler.typecheck.state import Inference, Wanted
from store.encoding.entries import ClassName, class_key
from store.model import types, values
from store.model.notation import field_name, quote
from store.model.types import App, Bound, Con, Constraint, Rigid, Row, Scheme, Type, Var
from store.model.unify import Clash, exclude

MERGE, LACKS, CELLS, ARRAY = "Merge", "Lacks", "Cells", "Array"
_OPERANDS = {MERGE: 2, CELLS: 1, ARRAY: 1}
"""How many of a constraint's types decide the rest."""


def standard_class(environment: Environment, name: str) -> Con:
    entry = environment.standard(class_key(name))
    if entry is None or not isinstance(entry.meaning, ClassName):
        raise Problem("library-incomplete", None, name=name)
    return entry.meaning.constraints[0].klass


def is_built_in(environment: Environment, klass: Con, *names: str) -> bool:
    """A user's class may have the same name."""
    return klass.name in names and klass == standard_class(environment, klass.name)


def decides(environment: Environment, constraint: Constraint) -> bool:
    return is_built_in(environment, constraint.klass, *_OPERANDS)


def determined(environment: Environment, known: Iterable[Type], context: Sequence[Constraint]) -> dict[Type, None]:
    """Return the known variables, and those that follow from them by `Merge`, `Cells` or `Array`."""
    found = dict.fromkeys(known)
    rules = [(each.types[: _OPERANDS[each.klass.name]], each.types) for each in context if decides(environment, each)]
    rules += [(each.types[1:], each.types) for each in context if is_built_in(environment, each.klass, ARRAY)]
    while ready := [rule for rule in rules if found.keys() >= set(variables_of(*rule[0]))]:
        found |= dict.fromkeys(variables_of(*[part for _, parts in ready for part in parts]))
        rules = [rule for rule in rules if rule not in ready]
    return found


def variables_of(*parts: Type) -> list[Var | Rigid]:
    return [leaf for leaf in types.leaves(*parts) if isinstance(leaf, Var | Rigid)]


def with_placements(scheme: Scheme, variables: Sequence[Rigid]) -> Scheme:
    """Give the open records in a signature's result the order of fields that its definition gave them."""

    def placed(type_: Type) -> Type:
        if parts := types.arguments_of(types.ARROW, type_):
            return types.function(parts[:-1], placed(parts[-1])) if len(parts) == 2 else type_
        if isinstance(type_, App):
            return App(placed(type_.function), placed(type_.argument))
        if not isinstance(type_, Row):
            return type_
        fields = {name: placed(field) for name, field in type_.fields}
        models = variables[type_.rest.index].extended if isinstance(type_.rest, Bound) else ()
        model = next((each for each in reversed(models) if dict(each.fields).keys() == fields.keys()), type_)
        first, last = [tuple([name for name in side if name in fields]) for side in (model.first, model.last)]
        return Row(tuple(fields.items()), type_.rest, (), first, last)

    return replace(scheme, body=placed(scheme.body)) if any(each.extended for each in variables) else scheme


def _label(constraint: Constraint) -> str:
    """The name of a field is a type constructor, whose own name is a string literal."""
    literal = types.resolve(constraint.types[1])
    text = literal.name if isinstance(literal, Con) else ""
    return unescaped(Source(text), 1, len(text) - 1)


def lacked(constraint: Constraint) -> str:
    return field_name(_label(constraint))


def lacks_evidence(state: Inference, wanted: Wanted) -> Expr:
    """What is not known yet is left to the row's variable."""
    try:
        exclude(wanted.constraint.types[0], frozenset([_label(wanted.constraint)]))
    except Clash:
        field = lacked(wanted.constraint)
        raise Problem(
            "must-lack", wanted.span, Note("update-or-replace", field=field), name=wanted.user, field=field
        ) from None
    method = core.Lambda((state.name("row"), state.name("field")), core.Construct(values.UNIT[0]))
    return core.Record((("_lacks", method),), of=wanted.constraint.klass)


def unstated_lacks(
    environment: Environment, variables: Sequence[Var | Rigid], body: Sequence[Type], context: Sequence[Constraint]
) -> list[Constraint]:
    """Return a constraint for each field that a variable must lack, though neither types nor context say so.

    A data type may put fields beside a row that it is given, so such a row is left to the check at run time.
    """
    unstated: dict[Type, set[str]] = {variable: set(variable.lacks) for variable in variables if variable.lacks}
    for part in types.parts(*body, *[each for constraint in context for each in constraint.types]) if unstated else ():
        if isinstance(part, Row) and isinstance(part.rest, Var | Rigid):
            unstated.get(part.rest, set()).difference_update([name for name, _ in part.fields])
        elif isinstance(part, App) and isinstance(head := types.spine(part)[0], Con) and head.digest:
            unstated.pop(types.resolve(part.argument), None)
    for each in context:
        if is_built_in(environment, each.klass, LACKS):
            row = types.resolve(each.types[0])
            if isinstance(rest := row.rest if isinstance(row, Row) else row, Var | Rigid):
                unstated.get(rest, set()).discard(_label(each))
    pairs = [(variable, Con(quote(name))) for variable, names in unstated.items() for name in sorted(names)]
    return [Constraint(standard_class(environment, LACKS), pair) for pair in pairs]
