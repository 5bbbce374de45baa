"""Derives `==`, `<` and `toString` for data that has no instance of its own.

Values describe themselves, so the built-in comparison needs no help unless some part has an instance
that must be respected. Then each type gets a function of two values and of the lazy answer in case they are equal,
which compares the parts that are left. All its calls are tail calls, so data of any depth takes no stack.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr, Var
from esther.compiler.diagnostics.problems import Note
from esther.compiler.diagnostics.source import Span
from esther.compiler.typecheck.instances import NoMatch, find_instance
from esther.compiler.typecheck.state import Inference
from esther.runtime import map_trees
from store.encoding.definitions import data_type
from store.encoding.entries import ClassName, class_key
from store.model import types, values
from store.model.notation import field_name
from store.model.types import Con, Constraint, Row, Type
from store.model.values import Constructor, constructor

_PRIMITIVES = {"==": "order.equal", "<": "order.less", "toString": "text.describe"}
_FLAT = (
    types.INT, types.REAL, types.CHAR, types.BOOL, types.STRING, types.PATH, types.UNIT, types.ERROR, types.BYTES,
    types.TIME, types.COMMAND,
)  # fmt: skip
_UNIT = core.Construct(values.UNIT[0])
_DEEPEST_NESTING = 6

_Comparison = Callable[[Var, Var, Expr], Expr]
"""Makes the code that compares two values, given the answer for when they are equal."""


class Underivable(Exception):
    def __init__(self, note: Note | None) -> None:
        self.note = note


def derive(state: Inference, wanted: Constraint, span: Span, want: Callable[[Constraint], Expr]) -> Expr:
    """Return a dictionary, or raise `Underivable`. Parts that need one of their own are passed to `want`."""
    name, type_ = wanted.klass.name, wanted.types[0]
    standard = state.environment.standard(class_key(name)) if name in _PRIMITIVES else None
    head = types.spine(type_)[0]
    if standard is None or not isinstance(standard.meaning, ClassName) or not isinstance(head, Con | Row):
        raise Underivable(None)
    if standard.meaning.constraints[0].klass != wanted.klass:
        raise Underivable(None)
    if name == "toString":
        if head in (types.ARROW, types.IO):
            raise Underivable(Note("argument-missing" if head == types.ARROW else "action-is-not-result"))
        state.shown.append(type_)
        return core.Record(((name, core.Prim(_PRIMITIVES[name])),), of=wanted.klass)
    parts = _Parts(state, wanted.klass, span, want)
    root = parts.structure(type_, ())
    if parts.dictionaries and parts.is_irregular:
        raise Underivable(None)
    method = parts.method(root) if parts.dictionaries else core.Apply(core.Prim(_PRIMITIVES[name]), (_UNIT,))
    return core.Record(((name, method),), of=wanted.klass)


class _Parts:
    """Finds how to compare each part of a type. Code is made afterwards, and only if some part has an instance."""

    def __init__(self, state: Inference, klass: Con, span: Span, want: Callable[[Constraint], Expr]) -> None:
        self.state, self.klass, self.span, self.want = state, klass, span, want
        self.names: dict[Type, str] = {}
        self.functions: dict[str, _Comparison] = {}
        self.dictionaries: dict[str, Expr] = {}
        self.is_equality, self.is_irregular = klass.name == "==", False

    def part(self, type_: Type, inside: tuple[Con, ...]) -> _Comparison:
        head, constraint = types.spine(type_)[0], Constraint(self.klass, (type_,))
        if head in _FLAT or (isinstance(head, types.Var) and head.choices):
            return self.built_in
        is_known = isinstance(head, Con) or (isinstance(head, Row) and head.rest is None)
        if is_known and find_instance(self.state.environment, constraint, self.span) is NoMatch.NEVER:
            return self.structure(type_, inside)
        self.dictionaries[name := self.state.name("instance")] = self.want(constraint)
        return partial(self.by_instance, name)

    def structure(self, type_: Type, inside: tuple[Con, ...]) -> _Comparison:
        head, arguments = types.spine(type_)
        if isinstance(head, Row) and head.rest is None:
            if not self.is_equality and len(head.fields) > 1:
                first, second = [field_name(name) for name, _ in head.fields[:2]]
                raise Underivable(Note("records-unordered", first=first, second=second))
            return partial(self.by_field, {name: self.part(field, inside) for name, field in head.fields})
        if head in _FLAT:
            return self.built_in
        if not isinstance(head, Con):
            raise Underivable(None)
        key = types.canonical(type_)
        if key not in self.names:
            if head.digest and inside.count(head) >= _DEEPEST_NESTING:  # A nested data type, which unfolds for ever.
                self.is_irregular = True
                return self.built_in
            self.names[key] = self.state.name("compare")
            cases = {
                made_by: [self.part(field, (*inside, head)) for field in fields]
                for made_by, fields in self.constructors(head, arguments, type_).items()
            }
            self.functions[self.names[key]] = (
                self.as_pairs(cases[map_trees.NODE][map_trees.VALUE - 1])
                if map_trees.NODE in cases
                else partial(self.by_constructor, head if head.digest else None, cases)
            )
        return partial(_call, self.names[key])

    def constructors(self, head: Con, arguments: list[Type], whole: Type) -> dict[Constructor, list[Type]]:
        if head == types.LIST:
            return {values.NIL[0]: [], values.CONS: [arguments[0], whole]}
        if types.is_tuple(head):
            return {constructor(values.TUPLE, len(arguments)): arguments}
        if not head.digest:
            raise Underivable(Note("not-comparable", type=whole))
        defined = data_type(self.state.environment.pool, head)
        return {
            defined.constructor(name): [types.substitute(field, arguments) for field in fields]
            for name, fields in defined.constructors.items()
        }

    def as_pairs(self, value: _Comparison) -> _Comparison:
        """Maps compare as the lists of their pairs. Keys are always in the built-in order."""
        name = self.state.name("compare")
        pair = partial(self.by_constructor, None, {values.PAIR: [self.built_in, value]})
        cases: dict[Constructor, list[_Comparison]] = {values.NIL[0]: [], values.CONS: [pair, partial(_call, name)]}
        self.functions[name] = partial(self.by_constructor, None, cases)

        def compare(left: Var, right: Var, rest: Expr) -> Expr:
            pairs = [core.Apply(core.Prim("maps.pairs_before"), (tree, core.EMPTY_LIST)) for tree in (left, right)]
            return core.Apply(Var(name), (*pairs, rest))

        return compare

    def method(self, root: _Comparison) -> Expr:
        bindings = list(self.dictionaries.items())
        for name, compare in self.functions.items():
            left, right, rest = self.variables(3)
            bindings.append((name, core.Lambda((left.name, right.name, rest.name), compare(left, right, rest))))
        left, right = self.variables(2)
        whole = core.Lambda((left.name, right.name), root(left, right, core.Lit(self.is_equality)))
        return core.Let(tuple(bindings), whole)

    def variables(self, count: int) -> list[Var]:
        return [Var(self.state.name("part")) for _ in range(count)]

    def built_in(self, left: Var, right: Var, rest: Expr) -> Expr:
        if self.is_equality:
            return core.If(core.Apply(core.Prim("order.equal"), (_UNIT, left, right)), rest, core.Lit(False))
        sign = self.state.name("sign")
        is_equal, is_less = [
            core.Apply(core.Prim(test, types.INT), (Var(sign), core.Lit(0))) for test in ("scalar.equal", "scalar.less")
        ]
        return core.Force(sign, core.Apply(core.Prim("order.sign"), (left, right)), core.If(is_equal, rest, is_less))

    def by_instance(self, dictionary: str, left: Var, right: Var, rest: Expr) -> Expr:
        method = core.Select(Var(dictionary), self.klass.name, self.klass)
        holds, is_reversed = core.Apply(method, (left, right)), core.Apply(method, (right, left))
        if self.is_equality:
            return core.If(holds, rest, core.Lit(False))
        return core.If(holds, core.Lit(True), core.If(is_reversed, core.Lit(False), rest))

    def by_field(self, fields: dict[str, _Comparison], left: Var, right: Var, rest: Expr) -> Expr:
        names, records = sorted(fields), self.variables(2)
        sides = [self.variables(len(names)) for _ in records]
        selections = [
            ((variable.name, core.Select(record, name)),)
            for record, side in zip(records, sides, strict=True)
            for variable, name in zip(side, names, strict=True)
        ]
        body = core.lets(selections, _in_turn([fields[name] for name in names], sides[0], sides[1], rest))
        return core.Force(records[0].name, left, core.Force(records[1].name, right, body))

    def by_constructor(
        self, of: Con | None, cases: dict[Constructor, list[_Comparison]], left: Var, right: Var, rest: Expr
    ) -> Expr:
        """With several constructors `rest` is repeated, so it must be a variable."""
        differ = core.Lit(False) if self.is_equality else core.Apply(core.Prim("order.less"), (_UNIT, left, right))
        branches = []
        for made_by, parts in cases.items():
            ours, theirs = self.variables(len(parts)), self.variables(len(parts))
            same = core.Branch(made_by, tuple([each.name for each in theirs]), _in_turn(parts, ours, theirs, rest))
            inner = core.Case(right, (same,), differ if len(cases) > 1 else None, of)
            branches.append(core.Branch(made_by, tuple([each.name for each in ours]), inner))
        return core.Case(left, tuple(branches), None, of)


def _call(function: str, left: Var, right: Var, rest: Expr) -> Expr:
    return core.Apply(Var(function), (left, right, rest))


def _in_turn(parts: Sequence[_Comparison], ours: Sequence[Var], theirs: Sequence[Var], rest: Expr) -> Expr:
    for compare, left, right in reversed(list(zip(parts, ours, theirs, strict=True))):
        rest = compare(left, right, rest)
    return rest
