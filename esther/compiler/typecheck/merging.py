"""`Merge a b c`: the record `c` has the fields of `a`, and then the other fields of `b`.

The first two types decide the third. The evidence is a function that names every field, so it waits for both rows.
"""

from __future__ import annotations

import sys
from collections.abc import Container, Iterable, Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.typecheck import rows
from esther.compiler.typecheck.state import Inference, Wanted
from esther.runtime.json_values import OTHERS
from esther.runtime.library_types import MAYBE
from store.model import types
from store.model.notation import field_name
from store.model.types import Constraint, Rigid, Row, Type, Var
from store.model.unify import unifies

METHOD = "_merge"
_INCOMPARABLE = (types.ARROW, types.IO, types.DYNAMIC, types.SECRET)


def is_merge(state: Inference, wanted: Wanted) -> bool:
    return rows.is_built_in(state.environment, wanted.constraint.klass, rows.MERGE)


def _operands(constraint: Constraint) -> tuple[Type, ...]:
    return tuple([types.canonical(each) for each in constraint.types[:2]])


def _gives(state: Inference, wanted: Wanted, result: Type) -> None:
    state.expect(result, wanted.constraint.types[2], wanted.span, code="merge-result")


def _having(fields: tuple[tuple[str, Type], ...]) -> Row:
    """The solver runs outside the binding that it solves for, so this takes its level from what it is unified with."""
    return Row(fields, Var(sys.maxsize))


def _rest(type_: Type) -> Type | None:
    """Return what is open about a record, if anything is."""
    return row.rest if isinstance(row := types.resolve(type_), Row) else row


def evidence(state: Inference, wanted: Wanted) -> Expr | None:
    for given in wanted.givens:
        if given.constraint.klass == wanted.constraint.klass and _operands(given.constraint) == _operands(
            wanted.constraint
        ):
            _gives(state, wanted, given.constraint.types[2])
            return given.evidence
    left, right, result = [types.resolve(each) for each in wanted.constraint.types]
    for side in left, right:
        if not isinstance(side, Row | Var | Rigid) or (isinstance(side, Var) and side.choices):
            notes = [Note("merge-maybe")] if types.arguments_of(MAYBE, side) else []
            raise Problem("merge-needs-records", wanted.span, *notes, text=wanted.span, type=side)
    ours, theirs, used = [dict(each.fields) if isinstance(each, Row) else {} for each in (left, right, result)]
    for name in [name for name in ours if name in theirs]:
        note = Note("drop-or-rename", field=(field := field_name(name)))
        if not unifies(ours[name], theirs[name]):
            raise Problem("merge-conflict", wanted.span, note, field=field, left=ours[name], right=theirs[name])
        if any(leaf in _INCOMPARABLE for leaf in types.leaves(ours[name])):
            raise Problem("merge-incomparable", wanted.span, note, field=field, type=ours[name])
    fields = ours | theirs
    if rests := [rest for side in (left, right) if (rest := _rest(side)) is not None]:
        if not any(isinstance(rest, Var) for rest in rests) and not types.unknowns(left, right):
            raise wanted.missing_context()
        if known := tuple([(name, fields[name]) for name in used if name in fields]):
            _gives(state, wanted, _having(known))
        if len(rests) == 1 and isinstance(rests[0], Var):  # What the other side lacks can only come from this one.
            needed = tuple([(name, type_) for name, type_ in used.items() if name not in fields])
            if needed or (rests[0] in (left, right) and not wanted.givens):
                side = left if _rest(left) is rests[0] else right
                state.expect(side, _having(needed), wanted.span, code="merge-result")
        return None
    if OTHERS in ours and OTHERS in theirs:  # It holds the columns without a name, and stands after all that it orders.
        fields[OTHERS] = fields.pop(OTHERS)
    _gives(state, wanted, Row(tuple(fields.items())))
    return core.Record(((METHOD, _function(state, fields, ours, theirs)),), of=wanted.constraint.klass)


def settle(state: Inference) -> None:
    """Solve the merges whose rows are known by now, so that what follows can use their results."""
    for each in [each for each in state.wanted if is_merge(state, each)]:
        each.evidence = evidence(state, each)
        if each.evidence is not None:
            state.wanted.remove(each)


def _function(state: Inference, names: Iterable[str], ours: Container[str], theirs: Container[str]) -> Expr:
    parameters, records = [(state.name("left"), state.name("right")) for _ in range(2)]
    fields: dict[str, Expr] = {}
    for name in names:
        sides = [
            core.Select(core.Var(record), name)
            for record, own in zip(records, (ours, theirs), strict=True)
            if name in own
        ]
        fields[name] = core.Apply(core.Prim("records.agreed"), (core.Lit(name), *sides)) if sides[1:] else sides[0]
    body = core.Force(records[1], core.Var(parameters[1]), core.Record(tuple(fields.items())))
    return core.Lambda(parameters, core.Force(records[0], core.Var(parameters[0]), body))


def share_results(state: Inference, stuck: Sequence[Wanted]) -> None:
    """Merges of the same two types have the same result."""
    results: dict[tuple[Type, ...], Type] = {}
    for each in stuck:
        if is_merge(state, each):
            _gives(state, each, results.setdefault(_operands(each.constraint), each.constraint.types[2]))


def lower_results(merges: Sequence[Constraint], level: int) -> None:
    """A binding is not generalised over a result that the types around it decide."""
    for _ in merges:
        for each in merges:
            if all(variable.level <= level for variable in rows.variables_of(*each.types[:2])):
                for variable in types.unknowns(each.types[2]):
                    variable.level = min(variable.level, level)


def default_operand(merges: Sequence[Constraint], undecided: Sequence[Var]) -> bool:
    """Give one record that nothing decides no more fields than it needs, and tell whether there was one."""
    results = [_rest(each.types[2]) for each in merges]
    sides = [(rest, each) for each in merges for side in each.types[:2] if (rest := _rest(side)) in undecided]
    for rest, each in sorted(sides, key=lambda side: side[0] in results)[:1]:
        left, right, result = [row.fields if isinstance(row := types.resolve(part), Row) else () for part in each.types]
        known = dict(left + right)
        needed = Row(tuple([field for field in result if field[0] not in known]))
        return rest is not None and (unifies(rest, needed) or unifies(rest, Row(())))
    return False
