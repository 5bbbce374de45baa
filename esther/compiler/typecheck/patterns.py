"""Checks patterns and compiles them to tests. A test that does not hold ends in `Fail`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note
from esther.compiler.resolve import terms
from esther.compiler.resolve.terms import Pattern
from esther.compiler.typecheck.bindings import forcing
from esther.compiler.typecheck.literals import equality, literal
from esther.compiler.typecheck.state import Inference, Known
from store.model import types, values
from store.model.types import Con, Row, Scheme, Type
from store.model.values import Constructor

Test = Callable[[Expr], Expr]
"""Wraps the code for a match in the code that looks for one."""


def subject_name(state: Inference, pattern: Pattern) -> str:
    return state.name(pattern.variable.text if isinstance(pattern, terms.AsPattern) else "x")


def match(
    state: Inference, patterns: Sequence[Pattern], subjects: Sequence[tuple[str, Type]], result: Type,
    reason: Note | None, body: Callable[[], Expr],
) -> Expr:  # fmt: skip
    """Match variables against patterns from left to right, and check the body with what they bind."""
    with state.nested():
        matcher = _Matcher(state, result, reason)
        for pattern, (name, type_) in zip(patterns, subjects, strict=True):
            matcher.check(pattern, name, type_)
        code = body()
    for test in reversed(matcher.tests):
        code = test(code)
    return code


class _Matcher:
    def __init__(self, state: Inference, result: Type, reason: Note | None) -> None:
        self.state, self.result, self.reason = state, result, reason
        self.tests: list[Test] = []

    def check(self, pattern: Pattern, subject: str, expected: Type) -> None:
        state = self.state

        def has_type(found: Type, *notes: Note) -> None:
            state.expect(found, expected, pattern.span, self.reason, *notes, code="pattern-type")

        match pattern:
            case terms.AsPattern(_, variable, inner):
                state.known[variable] = Known(Scheme(0, expected), core.Var(subject))
                self.check(inner, subject, expected)
            case terms.BangPattern(_, inner):
                self.tests.append(lambda body: forcing(state, [subject], body))
                self.check(inner, subject, expected)
            case terms.Literal(value=value):
                type_, code = literal(state, pattern)
                has_type(type_)
                if value is values.UNIT:
                    self.destructure(subject, value[0], [], is_only=True)
                else:
                    equal = core.Apply(equality(type_), (core.Var(subject), code))
                    self.tests.append(lambda body: core.If(equal, body, core.Fail()))
            case terms.ConstructorPattern(span, terms.Stored(_, text, meaning), fields):
                assert meaning.constructor is not None
                parts, whole = types.signature(state.instantiate(Known(meaning.scheme, meaning.ref), span, text)[0])
                has_type(whole)
                of = types.spine(whole)[0]
                assert isinstance(of, Con)
                self.destructure(subject, meaning.constructor, list(zip(fields, parts, strict=True)), of)
            case terms.TuplePattern(_, items):
                parts = [state.fresh() for _ in items]
                has_type(types.tuple_of(parts))
                made_by = values.constructor(values.TUPLE, len(items))
                self.destructure(subject, made_by, list(zip(items, parts, strict=True)), is_only=True)
            case terms.ListPattern():
                element = state.fresh()
                has_type(types.applied(types.LIST, element))
                self.cells(pattern, subject, element)
            case terms.RecordPattern(_, labelled, rest):
                from esther.compiler.typecheck.records import split

                labels = tuple([label for label, _ in labelled])
                row, others = split(state, labels)
                has_type(row)
                self.tests.append(lambda body: forcing(state, [subject], body))
                for (label, inner), (_, type_) in zip(labelled, row.fields, strict=True):
                    self.check(inner, self.field(subject, label, inner), type_)
                if isinstance(rest, terms.AsPattern):
                    kept = subject_name(state, rest), core.Record((), core.Var(subject), None, core.Reshape(labels))
                    self.tests.append(lambda body: core.Let((kept,), body))
                    self.check(rest, kept[0], Row((), others))
            case terms.TypePattern(_, inner, annotation):
                from esther.compiler.typecheck.dynamics import type_pattern

                has_type(types.DYNAMIC, Note("type-pattern"))
                name = subject_name(state, inner)
                scheme, test = type_pattern(state, annotation, subject, name, self.result)
                self.tests.append(test)
                self.check(inner, name, state.instantiate(Known(scheme, core.Var(name)), pattern.span, "")[0])
                if isinstance(inner, terms.AsPattern):
                    state.known[inner.variable] = Known(scheme, core.Var(name))

    def field(self, subject: str, label: str, pattern: Pattern) -> str:
        name = subject_name(self.state, pattern)
        self.tests.append(lambda body: core.Let(((name, core.Select(core.Var(subject), label)),), body))
        return name

    def cells(self, pattern: terms.ListPattern, subject: str, element: Type) -> None:
        for item in pattern.items:
            head, tail = subject_name(self.state, item), self.state.name("rest")
            self.tests.append(_case(subject, values.CONS, (head, tail), core.Fail()))
            self.check(item, head, element)
            subject = tail
        if pattern.tail is None:
            self.destructure(subject, values.NIL[0], [])
        else:
            self.check(pattern.tail, subject, types.applied(types.LIST, element))

    def destructure(
        self,
        subject: str,
        made_by: Constructor,
        fields: list[tuple[Pattern, Type]],
        of: Con | None = None,
        *,
        is_only: bool = False,
    ) -> None:
        names = tuple([subject_name(self.state, pattern) for pattern, _ in fields])
        self.tests.append(_case(subject, made_by, names, None if is_only else core.Fail(), of))
        for (pattern, type_), name in zip(fields, names, strict=True):
            self.check(pattern, name, type_)


def _case(
    subject: str, made_by: Constructor, fields: tuple[str, ...], default: Expr | None, of: Con | None = None
) -> Test:
    return lambda body: core.Case(core.Var(subject), (core.Branch(made_by, fields, body),), default, of)
