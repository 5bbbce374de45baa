"""The type of a Python value that comes without one."""

from __future__ import annotations

import numbers
import os
from collections import abc
from contextlib import suppress
from typing import Any

from esther.bridge import settings
from esther.bridge.annotations import TypeFinder, Untypable, field_names
from esther.bridge.conversion import short_repr
from esther.bridge.data import Dynamic
from esther.bridge.handles import Handle
from esther.runtime import library_types
from store.model import matching, types
from store.model.types import Row, Scheme, Type, Var

_DEEPEST = 100
_SCALARS: tuple[tuple[Any, Type], ...] = (
    (bool, types.BOOL), (str, types.STRING), (os.PathLike, types.PATH), (Dynamic, types.DYNAMIC)
)  # fmt: skip


def scheme_of(item: object) -> Scheme:
    """Propose a type, or raise `Untypable`. That all of the value has this type is for its conversion to check."""
    with settings.for_python():
        return matching.close(_common([item], 0), generalise=True)


def _common(items: list[Any], depth: int) -> Type:
    """Find one type for values that stand side by side. The first decides its outline, and all fill that in."""
    if depth > _DEEPEST:
        raise Untypable("it is nested too deeply, or contains itself")
    present = [item for item in items if item is not None]
    if not present:
        return types.UNIT if items else Var()
    if len(present) < len(items):
        return types.applied(library_types.MAYBE, _common(present, depth + 1))
    first = items[0]
    for kind, type_ in _SCALARS:
        if isinstance(first, kind):
            return type_
    if isinstance(first, numbers.Real):
        is_whole = all(isinstance(item, numbers.Integral) for item in _among(items, numbers.Real))
        return types.INT if is_whole else types.REAL
    if isinstance(first, Handle) and (callable(first) or first._is_pure_esther()):
        return first._instance()
    if callable(first):
        return TypeFinder().function(first)
    return _compound(first, items, depth + 1)


def _compound(first: Any, items: list[Any], depth: int) -> Type:
    if (names := field_names(type(first))) is not None:
        with suppress(Untypable):
            if not types.unknowns(declared := TypeFinder().record(type(first))):
                return declared
        alike = _among(items, type(first))
        return Row(tuple([(name, _common([getattr(item, name) for item in alike], depth)) for name in names]))
    if isinstance(first, abc.Mapping):
        alike = _among(items, abc.Mapping)
        keys = [key for item in alike for key in item]
        if all(type(key) is str for key in keys) and all(item.keys() == first.keys() for item in alike):
            return Row(tuple([(name, _common([item[name] for item in alike], depth)) for name in first]))
        contents = [value for item in alike for value in item.values()]
        return types.applied(library_types.MAP, _common(keys, depth), _common(contents, depth))
    if isinstance(first, tuple) and len(first) > 1:
        alike = [item for item in _among(items, tuple) if len(item) == len(first)]
        return types.tuple_of([_common(list(column), depth) for column in zip(*alike, strict=True)])
    for kind, head in (set | frozenset, library_types.SET), (list | tuple | range, types.LIST):
        if isinstance(first, kind):
            distinct = {id(item): item for item in _among(items, kind)}.values()
            return types.applied(head, _common([member for item in distinct for member in item], depth))
    raise Untypable(f"{short_repr(first)} does not tell its type")


def _among(items: list[Any], kind: Any) -> list[Any]:
    return [item for item in items if isinstance(item, kind)]
