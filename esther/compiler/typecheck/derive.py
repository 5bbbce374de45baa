"""Derives `==`, `<` and `toString` for data that has no instance of its own.

Values describe themselves, so the built-in comparison needs no help unless some part has an instance
that must be respected. Then it is given a shape, which says where those parts are; see runtime/order.py.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note
from esther.compiler.diagnostics.source import Span
from esther.compiler.typecheck.instances import NoMatch, find_instance
from esther.compiler.typecheck.state import Inference
from store.encoding.definitions import data_type
from store.encoding.entries import ClassName, class_key
from store.model import types, values
from store.model.notation import field_name
from store.model.types import Con, Constraint, Row, Type
from store.model.values import constructor

_PRIMITIVES = {"==": "order.equal", "<": "order.less", "toString": "text.describe"}
_FLAT = (
    types.INT, types.REAL, types.CHAR, types.BOOL, types.STRING, types.PATH, types.UNIT, types.ERROR, types.BYTES,
    types.TIME, types.COMMAND,
)  # fmt: skip
_PLAIN = core.Construct(values.UNIT[0])
_DEEPEST_NESTING = 6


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
        return core.Record(((name, core.Prim(_PRIMITIVES[name])),))
    shapes = _Shapes(state, wanted.klass, span, want)
    root = shapes.structure(type_, ())
    if shapes.is_custom and shapes.is_irregular:
        raise Underivable(None)
    shape = _PLAIN if not shapes.is_custom else core.Let(tuple(shapes.bindings), root) if shapes.bindings else root
    return core.Record(((name, core.Apply(core.Prim(_PRIMITIVES[name]), (shape,))),))


class _Shapes:
    def __init__(self, state: Inference, klass: Con, span: Span, want: Callable[[Constraint], Expr]) -> None:
        self.state, self.klass, self.span, self.want = state, klass, span, want
        self.names: dict[Type, str] = {}
        self.bindings: list[tuple[str, Expr]] = []
        self.is_custom = self.is_irregular = False

    def part(self, type_: Type, inside: tuple[Con, ...]) -> Expr:
        head, constraint = types.spine(type_)[0], Constraint(self.klass, (type_,))
        if head in _FLAT or (isinstance(head, types.Var) and head.choices):
            return _PLAIN
        is_known = isinstance(head, Con) or (isinstance(head, Row) and head.rest is None)
        if is_known and find_instance(self.state.environment, constraint, self.span) is NoMatch.NEVER:
            return self.structure(type_, inside)
        self.is_custom = True
        return core.Construct(constructor("Custom", 1), (self.want(constraint),))

    def structure(self, type_: Type, inside: tuple[Con, ...]) -> Expr:
        head, arguments = types.spine(type_)
        if isinstance(head, Row) and head.rest is None:
            if self.klass.name == "<" and len(head.fields) > 1:
                first, second = [field_name(name) for name, _ in head.fields[:2]]
                raise Underivable(Note("records-unordered", first=first, second=second))
            return _parts({name: self.part(field, inside) for name, field in head.fields})
        if head in _FLAT:
            return _PLAIN
        if not isinstance(head, Con):
            raise Underivable(None)
        key = types.canonical(type_)
        if key not in self.names:
            if head.digest and inside.count(head) >= _DEEPEST_NESTING:  # A nested data type, which unfolds for ever.
                self.is_irregular = True
                return _PLAIN
            self.names[key] = self.state.name("shape")
            cases = {}
            for name, fields in self.constructors(head, arguments, type_).items():
                shapes = tuple([self.part(field, (*inside, head)) for field in fields])
                cases[name] = core.Construct(constructor(name, len(fields)), shapes)
            self.bindings.append((self.names[key], _parts(cases)))
        return core.Var(self.names[key])

    def constructors(self, head: Con, arguments: list[Type], whole: Type) -> dict[str, list[Type]]:
        if head == types.LIST:
            return {values.NIL[0].name: [], values.CONS.name: [arguments[0], whole]}
        if types.is_tuple(head):
            return {values.TUPLE: arguments}
        if not head.digest:
            raise Underivable(Note("not-comparable", type=whole))
        defined = data_type(self.state.environment.pool, head).constructors
        return {name: [types.substitute(field, arguments) for field in fields] for name, fields in defined.items()}


def _parts(shapes: Mapping[str, Expr]) -> Expr:
    return core.Construct(constructor("Parts", 1), (core.Record(tuple(sorted(shapes.items()))),))
