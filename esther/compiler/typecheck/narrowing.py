"""Reads of a data file only the fields that a line uses, so that no other can fail it.

Code is checked first with the file's whole type, which gives the errors. It is then checked again with that type left
open, which shows the fields that are named, and the records that go on whole. The others are marked as skipped.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.resolve import terms
from esther.compiler.typecheck.decoding import usage
from esther.compiler.typecheck.state import Inference, Wanted
from esther.runtime.json_values import OTHERS, SKIPPED
from store.model import types
from store.model.types import App, Con, Constraint, Row, Type, Var

_FILE = Con("file")
"""Relates the type at which data is used, the one at which it is read, and the one that the file has."""
_ON_NUMBERS = ("+", "-", "*", "/", "zero", "one", "abs", "~")


def amount_hints(problem: Problem) -> list[Note]:
    """Text from a file on which arithmetic is tried is likely an amount."""
    wanted = problem.headline.facts.get("constraint")
    used = wanted.types if isinstance(wanted, Constraint) and wanted.klass.name in _ON_NUMBERS else ()
    return [Note("text-as-amount")] if types.STRING in types.leaves(*used) else []


def typed(state: Inference, term: terms.Typed) -> tuple[Type, Expr]:
    """Check a reader, whose result has the type of its file."""
    state.reads_data = True
    whole = types.substitute(term.scheme.body, [state.fresh() for _ in range(term.scheme.count)])
    if not (state.is_narrowing and term.may_skip):
        return whole, state.check(term.term, whole, None)
    used, read = _outline(state, whole), state.fresh()
    state.want(Constraint(_FILE, (used, read, whole)), term.span, "open")
    state.environment.read_types[term.span.end] = read
    return used, state.check(term.term, read, None)


def _outline(state: Inference, type_: Type) -> Type:
    return App(type_.function, _outline(state, type_.argument)) if isinstance(type_, App) else state.fresh()


def settle(state: Inference, inferred: Sequence[Type], wanted: list[Wanted]) -> list[Wanted]:
    """Decide the type of each file that a binding reads, and return the other constraints."""
    files = [each for each in wanted if each.constraint.klass == _FILE]
    others = [each for each in wanted if each.constraint.klass != _FILE]
    if files:
        is_used = usage(state, types.unknowns(*inferred), others)
        narrowed = [_narrowed(each.constraint.types[0], each.constraint.types[2], is_used) for each in files]
        for each, type_ in zip(files, narrowed, strict=True):
            for part in each.constraint.types[:2]:
                state.expect(part, type_, each.span)
    return others


def _narrowed(used: Type, whole: Type, is_used: Callable[[Var], bool]) -> Type:
    used = types.resolve(used)
    if isinstance(whole, App):
        return App(whole.function, _narrowed(used.argument if isinstance(used, App) else used, whole.argument, is_used))
    if not isinstance(whole, Row) or OTHERS in dict(whole.fields):
        return whole
    named, rest = (dict(used.fields), used.rest) if isinstance(used, Row) else ({}, used)
    fields = [(name, _narrowed(named[name], its, is_used) if name in named else its) for name, its in whole.fields]
    if not isinstance(rest, Var) or is_used(rest):
        return Row(tuple(fields))
    return Row((*[field for field in fields if field[0] in named], SKIPPED))
