"""Types as the verifier has them: equal types are one object, so each step takes constant time.

`IO a` is `World -> (a, World)`. A dictionary has its constraint for a type, and a type code has the type `TC t`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from store.model import types
from store.model.types import ARROW, IO, TC, WORLD, App, Bound, Con, Row, Scheme, Type

PAIR = types.tuple_con(2)


class Rejected(Exception):
    """Says what is wrong. Each `{}` in the text stands for one of the types."""

    def __init__(self, text: str, *types_: Type) -> None:
        self.text, self.types = text, types_


class RefersToUntyped(Rejected):
    def __init__(self) -> None:
        super().__init__("it refers to something that has no type")


class Types:
    def __init__(self) -> None:
        self.steps = 0
        """What is left of the budget, which keeps the time linear in the size of an object."""
        self.heights: dict[int, int] = {}
        """For each type by its `id`, how many variables must be in scope."""
        self._interned: dict[object, Type] = {}

    def step(self, count: int = 1) -> None:
        self.steps -= count
        if self.steps < 0:
            raise Rejected("its types take too long to check")

    def _unique(self, key: object, type_: Type, height: int) -> Type:
        type_ = self._interned.setdefault(key, type_)
        self.heights[id(type_)] = height
        return type_

    def leaf(self, leaf: Con | Bound) -> Type:
        leaf = TC if leaf == Con("Decode") else leaf
        return self._interned.get(leaf) or self._unique(leaf, leaf, leaf.index + 1 if isinstance(leaf, Bound) else 0)

    def app(self, head: Type, *arguments: Type) -> Type:
        for argument in arguments:
            if type(head) is Con and head == IO:
                head = self.function([world := self.leaf(WORLD)], self.app(self.leaf(PAIR), argument, world))
            else:
                height = max(self.heights[id(head)], self.heights[id(argument)])
                head = self._unique((id(head), id(argument)), App(head, argument), height)
        return head

    def function(self, parameters: Sequence[Type], result: Type) -> Type:
        for parameter in reversed(parameters):
            result = self.app(self.leaf(ARROW), parameter, result)
        return result

    def row(self, fields: Sequence[tuple[str, Type]], rest: Type | None = None) -> Type:
        if isinstance(rest, Row):
            fields, rest = [*fields, *rest.fields], rest.rest
        self.step(len(fields))
        if len(named := dict(fields)) < len(fields):
            raise Rejected("a record has two fields of one name")
        names, parts = sorted(named), [*named.values(), *([] if rest is None else [rest])]
        key, height = (*[(name, id(named[name])) for name in names], id(rest)), [self.heights[id(at)] for at in parts]
        return self._unique(key, Row(tuple([(name, named[name]) for name in names]), rest), max(height, default=0))

    def of(self, type_: Type, values: Mapping[int, Type] = {}, done: dict[int, Type] | None = None) -> Type:
        """Intern a type, with each variable that has one of the `values` replaced by that."""
        if (height := self.heights.get(id(type_))) == 0 or (height and not values):
            return type_
        done = {} if done is None else done
        if id(type_) not in done:
            self.step()
            if isinstance(type_, App):
                made = self.app(self.of(type_.function, values, done), self.of(type_.argument, values, done))
            elif isinstance(type_, Row):
                fields = [(name, self.of(field, values, done)) for name, field in type_.fields]
                made = self.row(fields, type_.rest and self.of(type_.rest, values, done))
            elif isinstance(type_, Con | Bound):
                made = (values.get(type_.index) if isinstance(type_, Bound) else None) or self.leaf(type_)
            else:
                raise Rejected("a type is not fully known")
            done[id(type_)] = made
        return done[id(type_)]

    def plain(self, scheme: Scheme) -> Scheme:
        """Intern a scheme, with its dictionaries as parameters."""
        context = [self.of(types.applied(each.klass, *each.types)) for each in scheme.context]
        return Scheme(scheme.count, self.function(context, self.of(scheme.body)))

    def instance(self, body: Type, arguments: Sequence[Type]) -> Type:
        return self.of(body, dict(enumerate(arguments)))

    def same(self, found: Type, expected: Type) -> None:
        if found is not expected:
            raise Rejected("it has {} where {} is expected", found, expected)

    def arguments(self, type_: Type, head: Con, arity: int) -> list[Type]:
        """Take apart an application of `head`."""
        found, arguments = types.spine(type_)
        if found is not self.leaf(head) or len(arguments) != arity:
            raise Rejected("it has {} where {} is expected", types.applied(head, *[types.HIDDEN] * arity), type_)
        return arguments

    def fields(self, type_: Type, names: Sequence[str], *, is_whole: bool) -> list[Type]:
        """Take apart a record that has these fields, and if it `is_whole`, no others."""
        named = dict(type_.fields) if isinstance(type_, Row) and not (is_whole and type_.rest) else None
        if named is None or not named.keys() >= set(names) or (is_whole and len(named) != len(names)):
            found = Row(tuple([(name, types.HIDDEN) for name in names]), None if is_whole else types.HIDDEN)
            raise Rejected("it has {} where {} is expected", found, type_)
        self.step(len(named) // 8)
        return [named[name] for name in names]

    def without(self, type_: Type, names: Sequence[str]) -> Type:
        """Return what is left of a record that has these fields."""
        self.fields(type_, names, is_whole=False)
        row, gone = types.resolve(type_), set(names)
        assert isinstance(row, Row)
        return self.row([field for field in row.fields if field[0] not in gone], row.rest)
