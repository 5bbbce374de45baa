"""Infers the types of terms, and elaborates them to Core.

`check` takes the expected type down into branches, with the reason for it, so that an error can point
at the part that is wrong and say why something else was expected.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.operators import OVERLOADED
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve import terms
from esther.compiler.resolve.terms import Clause, Term
from esther.compiler.typecheck import applications, commands
from esther.compiler.typecheck.annotations import TypeReader
from esther.compiler.typecheck.bindings import check_signed, forcing, local_bindings
from esther.compiler.typecheck.literals import literal, operator
from esther.compiler.typecheck.patterns import match, subject_name
from esther.compiler.typecheck.state import DOUBT, Inference, Known, TypedHole
from store.model import types, values
from store.model.types import Type, Var


def check(state: Inference, term: Term, expected: Type, reason: Note | None) -> Expr:
    match term:
        case terms.Function():
            return _function(state, term, expected, reason)
        case terms.Case(_, subject, clauses):
            name, (type_, code) = state.name("subject"), state.infer(subject)
            about = Note("because-subject", subject.span, text=subject.span)
            return core.Let(((name, code),), _clauses(state, term, clauses, [(name, type_)], about, expected, reason))
        case terms.If(_, test, then, otherwise) | terms.Guard(_, test, then, otherwise):
            condition = state.check(test, types.BOOL, Note("because-condition"))
            later = _branch_reason(then.span, expected, reason)
            first = state.check(then, expected, reason)
            second = core.Fail() if otherwise is None else state.check(otherwise, expected, later)
            if core.can_fail(first):  # Nested guards that all fail go on with the next outer one.
                return core.or_else(core.If(condition, first, core.Fail()), second)
            return core.If(condition, first, second)
        case terms.Let(_, group, body, forced):
            bindings = local_bindings(state, group)
            code = state.check(body, expected, reason)
            names = core.free_variables(state.known[forced].code) if forced else []
            return core.Let(bindings, forcing(state, names, code))
        case terms.Sequence():
            return _sequence(state, term, expected, reason)
        case terms.List():
            return _list(state, term, expected, reason)
        case terms.Hole():
            state.holes.append(TypedHole(term, expected, state.frame.givens))
            return core.Mismatch()
        case terms.Primitive(_, "coerce"):
            return core.Lambda((name := state.name("x"),), core.Var(name))
        case terms.Primitive(_, name) if name in OVERLOADED:
            return operator(name, types.signature(expected)[0][0])
        case terms.Primitive(_, name):
            codes = [given.evidence for given in reversed(state.frame.givens) if not given.constraint.klass.digest]
            return core.apply(core.Prim(name), codes)
    checkpoint = state.checkpoint()
    try:
        found, code = _synthesise(state, term)
    except Problem as problem:  # It does not depend on what is expected, so what is around can still be checked.
        found, code = state.recover(problem, term, checkpoint)
    if types.resolve(found) == types.COMMAND:
        found, code = commands.coercible(state, term.span, code)
    state.expect(found, expected, term.span, reason, applications.origin(state, term))
    return code


class Checker(Inference):
    """Gives the other modules of the checker their way back to `check`, which imports them."""

    check = check


def _branch_reason(earlier: Span, expected: Type, reason: Note | None) -> Note | None:
    """Return the reason for the branches after the first. If nothing is expected yet, the first will decide."""
    return Note("because-branch", earlier) if reason is None or isinstance(types.resolve(expected), Var) else reason


def _synthesise(state: Inference, term: Term) -> tuple[Type, Expr]:
    match term:
        case terms.Skipped() | terms.Local(variable=terms.Variable(is_doubtful=True)):
            return state.in_doubt()
        case terms.Local(span, variable):
            known = state.known[variable]
            if isinstance(types.resolve(known.scheme.body), Var):
                state.decided_at[variable] = span
            if isinstance(known.code, core.Var):
                known = Known(known.scheme, node := core.Var(known.code.name))
                state.occurrences.append((node, variable, span))
            return state.instantiate(Known(known.scheme, state.places.note(known.code, span)), span, variable.text)
        case terms.Stored(span, text, meaning):
            return state.instantiate(Known(meaning.scheme, state.places.note(meaning.ref, span)), span, text)
        case terms.Literal():
            return literal(state, term)
        case terms.Apply():
            return applications.application(state, term)
        case terms.Section():
            return applications.section(state, term)
        case terms.Pipe():
            from esther.compiler.typecheck.pipes import pipe

            before, piped = len(state.wanted), pipe(state, term)
            # Whether it is an action depends on the types of both sides.
            return state.in_doubt() if state.environment.errors and DOUBT in state.wanted[before:] else piped
        case terms.Tuple(_, items):
            parts = [state.fresh() for _ in items]
            codes = tuple([state.check(item, part, None) for item, part in zip(items, parts, strict=True)])
            return types.tuple_of(parts), core.Construct(values.constructor(values.TUPLE, len(items)), codes)
        case terms.Comprehension():
            from esther.compiler.typecheck.comprehensions import comprehension

            return comprehension(state, term)
        case terms.Record() | terms.Extension() | terms.Update() | terms.Select():
            from esther.compiler.typecheck import records

            return records.synthesise(state, term)
        case terms.Annotated(span, inner, annotation):
            outer = {**state.frame.signed, **state.frame.matched}
            signature = TypeReader(state.environment, outer=outer, pinned=state.frame.signed).signature(annotation)
            code = check_signed(state, inner, signature, Note("because-annotation", annotation.span))
            return state.instantiate(Known(signature.scheme, code), span, inner.span.text)
        case terms.Typed():
            from esther.compiler.typecheck import narrowing

            return narrowing.typed(state, term)
        case terms.Query():
            from esther.compiler.typecheck import queries

            return queries.query(state, term)
        case terms.Command():
            return types.COMMAND, commands.literal(state, term)
        case terms.Pack():
            from esther.compiler.typecheck.dynamics import pack

            return types.DYNAMIC, pack(state, term)
    raise AssertionError(f"`check` handles a {type(term).__name__}")


def _function(state: Inference, term: terms.Function, expected: Type, reason: Note | None) -> Expr:
    first = term.clauses[0]
    is_open = isinstance(types.resolve(expected), Var)
    subjects: list[tuple[str, Type]] = [(subject_name(state, pattern), state.fresh()) for pattern in first.patterns]
    parameters, result = [type_ for _, type_ in subjects], state.fresh()
    state.expect(types.function(parameters, result), expected, term.span, reason)
    with state.nested(*parameters):
        about = Note("because-clauses") if is_open else reason
        body = _clauses(state, term, term.clauses, subjects, about, result, reason)
    return core.lambda_([name for name, _ in subjects], body)


def _clauses(
    state: Inference, whole: terms.Function | terms.Case | terms.Sequence, clauses: Sequence[Clause],
    subjects: list[tuple[str, Type]], about: Note | None, expected: Type, reason: Note | None,
) -> Expr:  # fmt: skip
    """Try each clause in turn. `about` is the reason for the types of the subjects."""
    from esther.compiler.typecheck import coverage

    def attempt(clause: Clause, why: Note | None) -> Expr:
        return match(state, clause.patterns, subjects, expected, about, lambda: state.check(clause.body, expected, why))

    later = _branch_reason(clauses[0].body.span, expected, reason)
    attempts = [attempt(clause, reason if clause is clauses[0] else later) for clause in clauses]
    # Only a match that can fail holds on to its subjects, since that keeps a list from being fused.
    shown = subjects if coverage.can_fail(state, whole, clauses) else []
    code: Expr = core.Mismatch(tuple([state.places.note(core.Var(name), whole.span) for name, _ in shown]))
    for each in reversed(attempts):
        code = core.or_else(each, code)
    return code


def _sequence(state: Inference, term: terms.Sequence, expected: Type, reason: Note | None) -> Expr:
    monad, item, span = state.fresh(), state.fresh(), term.action.span
    found, action = state.infer(term.action)
    if commands.is_coercible(found) and not term.binds:
        state.expect(found, commands.SHOWING, span)
    try:
        state.expect(found, types.applied(monad, item), span, Note("because-statement"))
    except Problem as problem:
        state.recover(problem, term.action, state.checkpoint())
    whole = types.applied(monad, state.fresh())
    state.expect(whole, expected, term.span, reason)
    name = subject_name(state, term.rest.patterns[0])
    about = Note("because-result", span, text=span)
    with state.nested(item):
        why = Note("because-statement") if isinstance(types.spine(whole)[1][-1], Var) else reason
        rest = _clauses(state, term, [term.rest], [(name, item)], about, whole, why)
    bind = state.environment.standard_value(">>=")
    type_, code = state.instantiate(Known(bind.scheme, state.places.note(bind.ref, span)), span, "do")
    state.expect(type_, types.function([types.applied(monad, item), types.function([item], whole)], whole), span)
    return core.apply(code, [action, core.lambda_([name], rest)])


def _list(state: Inference, term: terms.List, expected: Type, reason: Note | None) -> Expr:
    element = state.fresh()
    whole = types.applied(types.LIST, element)
    if not types.arguments_of(types.LIST, expected) and not isinstance(types.resolve(expected), Var):
        code = _list(state, term, whole, None)  # First find out what list it is, for the message.
        state.expect(whole, expected, term.span, reason)
        return code
    state.expect(whole, expected, term.span, reason)
    is_open = isinstance(types.resolve(element), Var) and term.items
    later = Note("because-element", term.items[0].span) if is_open else reason
    items = [state.check(item, element, reason if item is term.items[0] else later) for item in term.items]
    tail = core.EMPTY_LIST if term.tail is None else state.check(term.tail, whole, Note("because-tail"))
    return core.list_of(items, tail)
