"""Chooses the converter of each type. Those of lists and of functions have modules of their own."""

from __future__ import annotations

import dataclasses
import numbers
import os
import pathlib
from collections import abc
from collections.abc import Callable
from functools import cached_property
from itertools import chain, cycle
from typing import Any

from esther.bridge import hints
from esther.bridge.annotations import Untypable, field_names
from esther.bridge.boundary import Boundary
from esther.bridge.conversion import Converter, Parts, WrongType
from esther.bridge.data import Data, Dynamic, FrozenDict
from esther.bridge.functions import CallableConverter
from esther.bridge.handles import Opaque
from esther.bridge.hints import Hint
from esther.bridge.inference import scheme_of
from esther.bridge.lists import ListConverter
from esther.runtime import arrays, library_types, map_trees, order
from store.encoding.definitions import DataType, data_type, show_data_type
from store.encoding.objects import Pool
from store.model import matching, spellings, types, values
from store.model.notation import field_name, show_scheme
from store.model.types import Bound, Con, Row, Type
from store.model.values import Value

PYTHON_OBJECT = Con("<Python object>")
"""Takes the place of a `Bound` variable in a type that is stored as a value."""


class ConverterFactory:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._algebraic: dict[tuple[Type, Hint], Converter] = {}

    def __call__(self, type_: Type, hint: Hint, /) -> Converter:
        """Those of recursive types refer to each other. A new factory holds them, so they are freed with the root."""
        return ConverterFactory(self.pool).converter(type_, hint)

    def converter(self, type_: Type, hint: Hint) -> Converter:
        head, arguments = types.spine(type_)
        if head == types.ARROW:
            parameter, result = self.converter(arguments[0], hints.WHOLE), self.converter(arguments[1], hint)
            return CallableConverter(type_, parameter, result, self)
        if head == types.IO:
            is_run = hint.kind == hints.RUN
            result = self.converter(arguments[0], hint.part(0) if is_run else hint)
            return CallableConverter(type_, None, result, self, is_run)
        if head in _SCALARS:
            return _Scalar(type_, *_SCALARS[head])
        if head == types.LIST:
            return ListConverter(type_, self.converter(arguments[0], hint.part(0)), hint)
        if types.is_tuple(head):
            return _Tuple(type_, [self.converter(each, hint.part(at)) for at, each in enumerate(arguments)])
        if isinstance(head, Row):
            fields = {name: self.converter(each, hint.part(name)) for name, each in head.fields}
            return _Record(head, fields, head.rest, hint)
        if head == library_types.MAYBE and types.spine(arguments[0])[0] not in (library_types.MAYBE, types.UNIT):
            return _Maybe(type_, self.converter(arguments[0], hint))
        if head == library_types.MAP:
            key, content = (
                self.converter(arguments[0], hint.part(0).as_key()),
                self.converter(arguments[1], hint.part(1)),
            )
            return _Map(type_, (key, content), FrozenDict if hint == hints.HASHABLE else dict)
        if head == library_types.SET:
            kind = frozenset if hint.kind is frozenset or hint == hints.HASHABLE else set
            return _Set(type_, self.converter(arguments[0], hint.part(0).as_key()), kind)
        if isinstance(head, Con) and head.name == types.ARRAY_NAME:
            sequence = tuple if hint.kind is tuple or hint == hints.HASHABLE else list
            return _Array(type_, self.converter(arguments[0], hint.part(0)), sequence)
        if head == types.DYNAMIC:
            return _Dynamic(type_, self, hint.part(0))
        if isinstance(head, Con) and head.digest and head != library_types.FLOW:
            hint = hint.part("")
            return self._algebraic.setdefault((type_, hint), _Algebraic(type_, head, arguments, self, hint))
        return _Anything(type_) if _is_pythons(head) else _Opaque(type_)


def _is_pythons(variable: Type | None) -> bool:
    return isinstance(variable, Bound) or variable == PYTHON_OBJECT


class _Scalar(Converter):
    """`inward` returns None for an item that does not fit."""

    outward: Callable[[Value], object]
    inward: Callable[[Any], Value]

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return self.outward(value)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if (value := self.inward(item)) is None:
            raise WrongType(item, self.type)
        return value


def _int(item: object) -> int | None:
    return int(item) if isinstance(item, int | numbers.Integral) and not isinstance(item, bool) else None


def _real(item: object) -> float | None:
    try:
        return float(item) if isinstance(item, float | numbers.Real) and not isinstance(item, bool) else None
    except OverflowError:
        return None


def _error(item: object) -> values.Error | None:
    match item:
        case Data("Error", (str(kind), str(message))):
            return values.Error(str.__str__(kind), str.__str__(message))
    return None


_SCALARS: dict[Type, tuple[Callable[[Value], object], Callable[[Any], Value]]] = {
    types.INT: (int, _int),
    types.REAL: (float, _real),
    types.BOOL: (bool, lambda item: item if isinstance(item, bool) else None),
    types.STRING: (str, lambda item: str.__str__(item) if isinstance(item, str) else None),
    types.CHAR: (str, lambda item: values.Char(item[0]) if isinstance(item, str) and len(item) == 1 else None),
    types.PATH: (
        lambda path: pathlib.Path(str(path)),
        lambda item: values.Path(os.fsdecode(item)) if isinstance(item, str | os.PathLike) else None,
    ),
    types.UNIT: (lambda _: None, lambda item: values.UNIT if item is None else None),
    types.ERROR: (lambda error: Data("Error", error.kind, error.message), _error),
}


class _Tuple(Converter):
    parts: list[Converter]

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return Parts(zip(self.parts, value[1:], strict=True), tuple)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not isinstance(item, tuple) or len(item) != len(self.parts):
            raise WrongType(item, self.type)
        return Parts(zip(self.parts, item, strict=True), lambda parts: values.make_tuple(*parts))


class _Maybe(Converter):
    content: Converter

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return Parts(iter([(self.content, value[1])]), lambda done: done[0]) if value[0] is values.JUST else None

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if item is None:
            return values.NOTHING
        return Parts(iter([(self.content, item)]), lambda done: (values.JUST, done[0]))


class _Record(Converter):
    """The fields that an open record has beyond its type's go by the variable that stands for them."""

    fields: dict[str, Converter]
    rest: Type | None
    hint: Hint

    def to_python(self, value: Value, boundary: Boundary) -> object:
        names = list(self.fields if self.rest is None else self.fields | value)
        parts = ((self.fields.get(name) or self._unlisted(), value[name]) for name in names)
        return Parts(parts, lambda done: self._made(dict(zip(names, done, strict=True)), boundary))

    def _unlisted(self) -> Converter:
        return _Anything(Bound(0)) if _is_pythons(self.rest) else _Opaque(types.HIDDEN)

    def _made(self, fields: dict[str, object], boundary: Boundary) -> object:
        kind = self.hint.kind
        if (names := field_names(kind)) is None:
            return FrozenDict(fields) if self.hint == hints.HASHABLE else fields
        with boundary.leaving(f"The Python class `{kind.__name__}`"):
            declared = dataclasses.fields(kind) if hasattr(kind, "__dataclass_fields__") else ()
            later = [each.name for each in declared if not each.init]
            made = kind(**{name: fields[name] for name in names if name in fields and name not in later})
            for name in fields.keys() & later:
                object.__setattr__(made, name, fields[name])
            return made

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if isinstance(item, abc.Mapping) and all(isinstance(key, str) for key in item):
            given = dict(item)
        elif (declared := field_names(type(item))) is not None:
            given = {name: getattr(item, name) for name in declared}
        else:
            raise WrongType(item, self.type)
        if self.rest is not None and not _is_pythons(self.rest):
            raise WrongType(item, self.type, "a plug-in cannot make a record of which it does not know all the fields")
        if lacking := [name for name in self.fields if name not in given]:
            raise WrongType(item, self.type, f"the field `{field_name(lacking[0])}` is missing")
        if len(names := list(self.fields | given)) > len(self.fields) and self.rest is None:
            raise WrongType(item, self.type, f"the field `{field_name(names[len(self.fields)])}` is not in the type")
        parts = ((self.fields.get(name) or self._unlisted(), given[name]) for name in names)
        return Parts(parts, lambda done: dict(zip(names, done, strict=True)))


class _Map(Converter):
    pair: tuple[Converter, Converter]
    kind: Callable[[Any], object]

    def to_python(self, value: Value, boundary: Boundary) -> object:
        flat = [node[at] for node in map_trees.nodes_in_order(value) for at in (map_trees.KEY, map_trees.VALUE)]
        return Parts(zip(cycle(self.pair), flat), lambda done: self.kind(zip(done[::2], done[1::2], strict=True)))

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not isinstance(item, abc.Mapping):
            raise WrongType(item, self.type)
        flat = chain.from_iterable(item.items())
        return Parts(
            zip(cycle(self.pair), flat), lambda done: order.map_of(list(zip(done[::2], done[1::2], strict=True)))
        )


class _Set(Converter):
    member: Converter
    kind: Callable[[list[Any]], object]

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return Parts(((self.member, node[map_trees.KEY]) for node in map_trees.nodes_in_order(value[1])), self.kind)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not isinstance(item, abc.Set):
            raise WrongType(item, self.type)
        members = iter([(self.member, member) for member in item])
        return Parts(members, lambda done: (map_trees.SET, order.map_of([(each, values.UNIT) for each in done])))


class _Array(Converter):
    element: Converter
    kind: Callable[[list[Any]], object]

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return Parts(((self.element, item) for item in arrays.items_of(value)), self.kind)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not isinstance(item, tuple | list):
            raise WrongType(item, self.type)
        return Parts(((self.element, each) for each in item), arrays.of_items)


class _Algebraic(Converter, dict=True):
    head: Con
    arguments: list[Type]
    factory: ConverterFactory
    hint: Hint

    @cached_property
    def definition(self) -> DataType:
        return data_type(self.factory.pool, self.head)

    @cached_property
    def constructors(self) -> dict[str, list[Converter]]:
        """Made on need, as a type such as `:: Nest a = End a | More (Nest (a, a))` leads to ever new ones."""
        return {
            name: [self.factory.converter(types.substitute(field, self.arguments), self.hint) for field in fields]
            for name, fields in self.definition.constructors.items()
        }

    def to_python(self, value: Value, boundary: Boundary) -> object:
        name = value[0].name
        return Parts(zip(self.constructors[name], value[1:], strict=True), lambda done: Data(name, *done), value)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        converters = self.constructors.get(str(item.name)) if isinstance(item, Data) else None
        if not isinstance(item, Data) or converters is None or len(converters) != len(item.fields):
            raise WrongType(item, self.type, f"an esther.Data is needed for {show_data_type(self.definition)}")
        made_by = self.definition.constructor(str(item.name))
        return Parts(zip(converters, item.fields, strict=True), lambda done: (made_by, *done), item)


class _Dynamic(Converter):
    factory: ConverterFactory
    hint: Hint

    def _content(self, type_: Type) -> Converter:
        return self if type_ == types.DYNAMIC else self.factory(type_, self.hint)

    def to_python(self, value: Value, boundary: Boundary) -> object:
        original, text = Opaque(value, self.type, boundary), show_scheme(value.scheme)
        body = types.rewrite(value.scheme.body, lambda leaf: types.Rigid("_") if leaf == types.HIDDEN else leaf)
        parts = iter([(self._content(body), value.value)])
        return Parts(parts, lambda done: Dynamic._standing_for(original, done[0], text), value)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not isinstance(item, Dynamic):
            raise WrongType(item, self.type)
        if item._original is not None and (value := item._original._native(self.type, boundary)) is not None:
            return value
        try:
            scheme = scheme_of(item.value)
        except Untypable as cause:
            raise WrongType(item, self.type, str(cause)) from None
        parts = iter([(self._content(matching.opened(scheme)), item.value)])
        return Parts(parts, lambda done: values.Dynamic(done[0], scheme), item)


class _PythonObject:
    """A Python object on its way through polymorphic Esther code."""

    def __init__(self, item: object) -> None:
        self.item, self.description = item, f"a Python {type(item).__name__}"


class _Anything(Converter):
    """A variable for which Python chose the type. Scalars go as themselves, so that they can be keys."""

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return value.item if type(value) is _PythonObject else spellings.plain(value)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        return item if type(item) in (int, float, bool, str) else _PythonObject(item)


class _Opaque(Converter):
    """A variable for which Esther chose the type, or a type that Python has nothing like."""

    def to_python(self, value: Value, boundary: Boundary) -> object:
        return Opaque(value, self.type, boundary)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        raise WrongType(item, self.type, "only a value that came from Esther can have this type")
