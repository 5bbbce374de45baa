"""The typing rules of Core.

A type is either expected of a node or follows from its parts. Where neither holds, the next annotation gives it: at
each use of something polymorphic, and at each binding. Type variables are numbered in the order of their binders.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.verifier.signatures import Signatures
from esther.compiler.verifier.types import Rejected
from store.encoding.objects import Ref
from store.encoding.tokens import MAX_ARITY
from store.encoding.typings import Annotation
from store.model import types, values
from store.model.types import ARROW, TC, Bound, Con, Scheme, Type

LITERALS: dict[type, Con] = {
    int: types.INT, float: types.REAL, bool: types.BOOL, str: types.STRING, values.Char: types.CHAR,
    values.Path: types.PATH,
}  # fmt: skip
Polytype = tuple[Sequence[Type], Type]
"""Variables, and a type that holds for all of them."""


class Rules:
    def __init__(self, signatures: Signatures, reference: Callable[[Ref], Scheme], given: Sequence[Annotation]) -> None:
        self.signatures, self.types, self.reference = signatures, signatures.types, reference
        self.locals: dict[str | Ref, Polytype] = {}
        self.parameters: list[Type] = []
        """Those of all the enclosing functions."""
        self.depth, self.coerces = 0, False
        self.annotations, self._interned = iter(given), dict[int, Type]()
        self._given = given  # This keeps the ids in `_interned` taken.

    def annotation(self) -> Type:
        if (given := next(self.annotations, None)) is None or isinstance(given, int):
            raise Rejected("it lacks an annotation")
        if self.types.heights[id(type_ := self.types.of(given, {}, self._interned))] > self.depth:
            raise Rejected("the annotation {} has a variable that is out of scope", type_)
        return type_

    @contextmanager
    def variables(self, count: object) -> Iterator[Sequence[Type]]:
        """Bring new type variables into scope."""
        if not isinstance(count, int) or not 0 <= count <= MAX_ARITY:
            raise Rejected("it lacks a count of type variables")
        self.types.step(count)
        self.depth += count
        yield [self.types.leaf(Bound(index)) for index in range(self.depth - count, self.depth)]
        self.depth -= count

    def member(self, code: Expr, scheme: Scheme) -> None:
        with self.variables(scheme.count) as variables:
            self.check(code, self.types.instance(scheme.body, variables))

    def bind(self, bindings: Sequence[tuple[str | Ref, Expr]]) -> None:
        for name, _ in bindings:
            with self.variables(next(self.annotations, None)) as variables:
                self.locals[name] = variables, self.annotation()
        for name, value in bindings:
            with self.variables(len(self.locals[name][0])):
                self.check(value, self.locals[name][1])

    def use(self, local: Polytype) -> Type:
        chosen = {each.index: self.annotation() for each in local[0] if isinstance(each, Bound)}
        return self.types.of(local[1], chosen)

    def instance(self, scheme: Scheme, known: Sequence[Type] = ()) -> Type:
        return self.types.instance(scheme.body, [*known, *[self.annotation() for _ in range(len(known), scheme.count)]])

    def infer(self, expr: Expr) -> Type:
        match expr:
            case core.Var(name):
                return self.use(self.locals[name])
            case Ref():
                return self.use(self.locals[expr]) if expr in self.locals else self.instance(self.reference(expr))
            case core.Apply(function, arguments):
                type_ = self.infer(function)
                for argument in arguments:
                    parameter, type_ = self.types.arguments(type_, ARROW, 2)
                    self.check(argument, parameter)
                return type_
            case core.Lit(value) if type(value) is not values.Char or len(value) == 1:
                return self.types.leaf(LITERALS[type(value)])
            case core.Prim(name, of):
                scheme, coerces = self.signatures.primitive(name, of)
                self.coerces |= coerces
                return self.instance(scheme)
            case core.Select(record, field, None):
                return self.types.fields(self.infer(record), [field], is_whole=False)[0]
            case core.Select(record, field, Con() as of) if field in (klass := self.signatures.klass(of)).methods:
                return self.instance(klass.methods[field], self.types.arguments(self.infer(record), of, klass.arity))
            case core.TypeCode() if not self.quantified(expr):
                return self.types.app(self.types.leaf(TC), self.types.instance(expr.type, self.coded(expr.arguments)))
            case core.Lit() | core.Select() | core.TypeCode():
                raise Rejected("its code holds a node that has no type")
        self.check(expr, type_ := self.annotation())
        return type_

    def check(self, expr: Expr, expected: Type) -> None:
        match expr:
            case core.Lambda(parameters, body):
                outer = len(self.parameters)
                for name in parameters:
                    parameter, expected = self.types.arguments(expected, ARROW, 2)
                    self.locals[name] = (), parameter
                    self.parameters.append(parameter)
                self.check(body, expected)
                del self.parameters[outer:]
            case core.Let(bindings, body):
                self.bind(bindings)
                self.check(body, expected)
            case core.Force(name, value, body):
                self.bind([(name, value)])
                self.check(body, expected)
            case core.If() | core.Else() | core.Fail():
                if isinstance(expr, core.If):
                    self.check(expr.test, self.types.leaf(types.BOOL))
                for tail in core.tails(expr):
                    self.check(tail, expected)
            case core.Mismatch(subjects):
                for subject in subjects:
                    self.infer(subject)
            case core.Case():
                self.case(expr, expected)
            case core.Construct(made_by, fields, of):
                for field, type_ in zip(fields, self.fields(made_by, of, expected), strict=True):
                    self.check(field, type_)
            case core.Record():
                self.record(expr, expected)
            case _:
                self.types.same(self.infer(expr), expected)

    def fields(self, made_by: values.Constructor, of: Con | None, whole: Type) -> list[Type]:
        variant = self.signatures.constructor(made_by, of)
        arguments = self.types.arguments(whole, variant.head, variant.arity)
        arguments += [self.annotation() for _ in range(variant.hidden)]
        return [self.types.instance(field, arguments) for field in variant.fields]

    def case(self, expr: core.Case, expected: Type) -> None:
        subject = self.infer(expr.subject)
        for branch in expr.branches:
            variant = self.signatures.constructor(branch.constructor, expr.of)
            if branch.constructor.name[:1] == "_" and not expr.of:
                raise Rejected("its code looks inside the type {}", variant.head)
            fields = self.fields(branch.constructor, expr.of, subject)
            self.locals.update([(name, ((), type_)) for name, type_ in zip(branch.fields, fields, strict=True)])
            self.check(branch.body, expected)
        if expr.default is not None:
            self.check(expr.default, expected)
        elif len({branch.constructor for branch in expr.branches}) < variant.siblings:
            raise Rejected("its code has a case that does not cover {}", subject)

    def record(self, expr: core.Record, expected: Type) -> None:
        given = dict(expr.fields)
        if expr.of is None:
            if expr.base is not None and expr.reshape is not None:
                kept = self.types.without(self.infer(expr.base), expr.reshape.dropped)
                self.types.same(kept, self.types.without(expected, list(given)))
            elif expr.base is not None:
                self.check(expr.base, expected)
            fields = self.types.fields(expected, list(given), is_whole=expr.base is None)
            for value, type_ in zip(given.values(), fields, strict=True):
                self.check(value, type_)
            return
        klass = self.signatures.klass(expr.of)
        if given.keys() != klass.methods.keys() or expr.base is not None:
            raise Rejected("it has a dictionary without the methods of {}", expr.of)
        arguments = self.types.arguments(expected, expr.of, klass.arity)
        for name, value in given.items():
            with self.variables(klass.methods[name].count - klass.arity) as own:
                self.check(value, self.types.instance(klass.methods[name].body, [*arguments, *own]))

    def coded(self, codes: Sequence[Expr]) -> list[Type]:
        """Return the types that these type codes stand for."""
        return [self.types.arguments(self.infer(code), TC, 1)[0] for code in codes]

    def quantified(self, code: core.TypeCode) -> int:
        """Count the variables of a type code that its arguments do not fill in."""
        return max(0, self.types.heights[id(self.types.of(code.type))] - len(code.arguments))
