"""Python annotations, read in two ways: for the Esther type that they mean, and for the hints that they give."""

from __future__ import annotations

import dataclasses
import inspect
import os
import sys
import typing
from collections import abc
from contextlib import suppress
from functools import partial
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

from esther.bridge import hints
from esther.bridge.data import Data, Dynamic
from esther.bridge.hints import Hint
from esther.runtime import library_types
from store.model import types
from store.model.types import Row, Type, Var

_T = TypeVar("_T")
_EFFECT = "esther.IO"
IO: TypeAlias = Annotated[_T, _EFFECT]
"""As a result, `IO[int]` says that a function has effects. To Python it is just `int`."""

_SIMPLE: dict[object, Type] = {
    int: types.INT, float: types.REAL, bool: types.BOOL, str: types.STRING, NoneType: types.UNIT, Dynamic: types.DYNAMIC
}  # fmt: skip
_ITERATORS = (abc.Iterator, abc.Iterable, abc.Generator)
_LISTS = (list, abc.Sequence, abc.MutableSequence, abc.Collection, *_ITERATORS)
_MAPS = (dict, abc.Mapping, abc.MutableMapping)
_SETS = (set, frozenset, abc.Set, abc.MutableSet)
_MISSING = inspect.Parameter.empty


class Untypable(Exception):
    """Says why no Esther type was found."""


class Signature(NamedTuple):
    """The positional parameters of a callable. With `*args`, or if Python cannot tell, it `is_open`."""

    parameters: list[inspect.Parameter]
    result: object = _MISSING
    is_open: bool = False
    keywords: tuple[str, ...] = ()
    """The parameters that must be given by name, which Esther cannot do."""

    @property
    def required(self) -> int:
        return sum(parameter.default is _MISSING for parameter in self.parameters)


def signature_of(function: abc.Callable[..., object]) -> Signature:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return Signature([], is_open=True)
    scope, every = _scope_of(function), signature.parameters.values()
    positional = [each for each in every if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    return Signature(
        [each.replace(annotation=_resolved(each.annotation, scope)) for each in positional],
        function if isinstance(function, type) else _resolved(signature.return_annotation, scope),
        any(each.kind is each.VAR_POSITIONAL for each in every),
        tuple([each.name for each in every if each.kind is each.KEYWORD_ONLY and each.default is _MISSING]),
    )


def _scope_of(function: Any) -> dict[str, Any]:
    while isinstance(function := inspect.unwrap(function), partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", ""))
    scope: dict[str, Any] = getattr(function, "__globals__", vars(module) if module else {})
    generic = getattr(function, "__type_params__", ())
    return scope | {each.__name__: each for each in generic} if generic and isinstance(generic, tuple) else scope


def _resolved(annotation: object, scope: dict[str, Any]) -> object:
    """Evaluate what is in quotes. What cannot be evaluated stays, and matters only if a type is asked of it."""
    if annotation is not _MISSING:
        with suppress(Exception):
            holder = SimpleNamespace(__annotations__={"it": annotation})
            return typing.get_type_hints(holder, scope, include_extras=True)["it"]
    return annotation


def _parts(annotation: Any) -> tuple[Any, tuple[Any, ...]]:
    """Split an annotation into its origin and arguments, looking through all that only renames a type."""
    while True:
        origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
        if origin is Annotated and _EFFECT in [each for each in arguments[1:] if isinstance(each, str)]:
            return _EFFECT, arguments[:1]
        if arguments and origin in (Annotated, typing.Required, typing.Final):
            annotation = arguments[0]
        elif origin is typing.Literal and len(set(map(type, arguments))) == 1:
            annotation = type(arguments[0])
        elif isinstance(origin, typing.NewType):
            annotation = origin.__supertype__
        elif type(origin).__name__ == "TypeAliasType":
            annotation = origin.__value__[arguments] if arguments else origin.__value__
        elif origin in (typing.Union, UnionType) and len(arguments) == 2 and NoneType in arguments:
            return typing.Optional, tuple([each for each in arguments if each is not NoneType])
        else:
            return NoneType if origin is None else origin, arguments


def field_names(kind: object) -> list[str] | None:
    """Return the fields of a dataclass, NamedTuple or TypedDict."""
    if not isinstance(kind, type) or issubclass(kind, Data | Dynamic):
        return None
    if dataclasses.is_dataclass(kind):
        return [each.name for each in dataclasses.fields(kind)]
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return list(kind._fields)
    return list(kind.__annotations__) if typing.is_typeddict(kind) else None


def _fields(kind: type, arguments: tuple[object, ...]) -> dict[str, object]:
    """Return the annotations of a class's fields, with the arguments of a generic one filled in."""
    written: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        scope = _scope_of(base) | {base.__name__: base}
        written |= {name: _resolved(each, scope) for name, each in inspect.get_annotations(base).items()}
    given = dict(zip(getattr(kind, "__parameters__", ()), arguments, strict=False))

    def filled(annotation: Any) -> object:
        if isinstance(annotation, TypeVar):
            return given.get(annotation, annotation)
        variables = getattr(annotation, "__parameters__", ()) if typing.get_origin(annotation) else ()
        return annotation[tuple([given.get(each, each) for each in variables])] if variables else annotation

    return {name: filled(written.get(name, _MISSING)) for name in field_names(kind) or ()}


class TypeFinder:
    """Finds the types of annotations that share their type variables."""

    def __init__(self) -> None:
        self._variables: dict[object, Var] = {}
        self._open: list[type] = []

    def function(self, function: abc.Callable[..., object]) -> Type:
        """Parameters that have a default are left out from the first that has no annotation."""
        signature, parameters = signature_of(function), []
        for parameter in signature.parameters:
            if parameter.annotation is not _MISSING:
                parameters.append(self.type(parameter.annotation))
            elif parameter.default is _MISSING:
                raise Untypable(f"the parameter `{parameter.name}` has no annotation")
            else:
                break
        if signature.result is _MISSING:
            raise Untypable("the result has no annotation")
        return _callable(parameters, signature.result, self.type(signature.result))

    def type(self, annotation: Any) -> Type:
        origin, arguments = _parts(annotation)
        if isinstance(origin, TypeVar):
            return self._variables.setdefault(origin, Var())
        if isinstance(origin, type) and origin in _SIMPLE:
            return _SIMPLE[origin]
        if isinstance(origin, type) and issubclass(origin, os.PathLike):
            return types.PATH
        if field_names(origin) is not None:
            return self.record(origin, arguments)
        if origin is abc.Callable and arguments and isinstance(arguments[0], list):
            return _callable([self.type(each) for each in arguments[0]], arguments[1], self.type(arguments[1]))
        if arguments and (origin in _LISTS or (origin is tuple and arguments[-1] is ...)):
            return types.applied(types.LIST, self.type(arguments[0]))
        if origin is tuple and len(arguments) > 1:
            return types.tuple_of([self.type(each) for each in arguments])
        for origins, head, arity in (
            (_MAPS, library_types.MAP, 2), (_SETS, library_types.SET, 1),
            ((typing.Optional,), library_types.MAYBE, 1), ((_EFFECT,), types.IO, 1),
        ):  # fmt: skip
            if origin in origins and len(arguments) == arity:
                return types.applied(head, *[self.type(each) for each in arguments])
        raise Untypable(f"the annotation {inspect.formatannotation(annotation)} stands for no Esther type")

    def record(self, kind: Any, arguments: tuple[object, ...] = ()) -> Type:
        if kind in self._open:
            raise Untypable(f"{kind.__name__} contains itself, which no record can")
        if getattr(kind, "__optional_keys__", None):
            raise Untypable(f"{kind.__name__} has keys that may be absent, which no record has")
        fields = _fields(kind, arguments)
        if _MISSING in fields.values():
            raise Untypable(f"the fields of {kind.__name__} have no annotations")
        self._open.append(kind)
        row = Row(tuple([(name, self.type(each)) for name, each in fields.items()]))
        self._open.pop()
        return row


def _callable(parameters: list[Type], annotation: object, result: Type) -> Type:
    """A function of no arguments is an action."""
    if parameters or _parts(annotation)[0] == _EFFECT:
        return types.function(parameters, result)
    return types.applied(types.IO, result)


def hint_of(annotation: object, inside: tuple[type, ...] = ()) -> Hint:
    """Any annotation gives a hint, if only the plainest."""
    origin, arguments = _parts(annotation)
    if arguments and origin in (typing.Optional, abc.Callable):
        return hint_of(arguments[-1], inside)
    if field_names(origin) is not None and origin not in inside:
        fields = [(name, hint_of(each, (*inside, origin))) for name, each in _fields(origin, arguments).items()]
        return Hint(dict if typing.is_typeddict(origin) else origin, tuple(fields))
    for origins, kind in (
        (_ITERATORS, hints.LAZY), (_LISTS, list), (_MAPS, dict), ((tuple,), tuple),
        ((frozenset,), frozenset), (_SETS, set), ((_EFFECT,), hints.RUN),
    ):  # fmt: skip
        if origin in origins:
            return Hint(kind, tuple([(at, hint_of(each, inside)) for at, each in enumerate(arguments)]))
    return hints.WHOLE
