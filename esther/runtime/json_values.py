"""Values of the type `Json`, and records that were read with only some of their fields named.

Such a record has the field `...`. At the type `UNIT` it says that the others were skipped, as nothing needs them. At
the type `Json` it holds them, as an object in which a mark stands for each named field, to keep the order. It is an
ordinary field, so whatever compares, saves or sends the record loses nothing. Only printing and writing know of it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from itertools import takewhile
from typing import Any

from esther.runtime import order
from esther.runtime.library_types import JSON
from store.model import types, values
from store.model.notation import field_name
from store.model.types import Row, Type
from store.model.values import NOTHING, PAIR, Value, constructor, evaluated, failure, make_list

NULL = constructor("JsonNull", 0)
BOOL, INT, REAL, STRING, ARRAY, OBJECT = (
    constructor(f"Json{name}", 1) for name in ("Bool", "Int", "Real", "String", "Array", "Object")
)
SCALARS = {bool: BOOL, int: INT, float: REAL, str: STRING}
CONSTRUCTORS = frozenset({NULL, ARRAY, OBJECT, *SCALARS.values()})
OTHERS = "..."
SKIPPED, KEPT = (OTHERS, types.UNIT), (OTHERS, JSON)
_PRESENT, _ABSENT = "\0present", "\0absent"


def named_fields(row: Row) -> list[tuple[str, Type]]:
    return [field for field in row.fields if field not in (SKIPPED, KEPT)]


def others(members: Iterable[tuple[str, Value]], named: Collection[str], absent: Iterable[str] = ()) -> Value:
    """Return what the field `...` holds for an object with these members."""
    marked = [(PAIR, _PRESENT, (STRING, key)) if key in named else (PAIR, key, member) for key, member in members]
    return OBJECT, make_list(marked + [(PAIR, _ABSENT, (STRING, name)) for name in absent])


def holds_others(value: Value) -> bool:
    return type(value) is tuple and value[0] is OBJECT and any(key in (_PRESENT, _ABSENT) for key, _ in pairs(value))


def merged_others(left: Value, right: Value, agreed: Callable[[str, Value, Value], Value]) -> Value:
    """Return what `...` holds in the merge of two records. A member that both have is kept once."""
    found = pairs(left)
    ours = dict(found)
    for key, member in pairs(right):
        if key in ours and key not in (_PRESENT, _ABSENT):
            agreed(key, evaluated(ours[key]), evaluated(member))
        else:
            found.append((key, member))
    return OBJECT, make_list([(PAIR, key, member) for key, member in found])


def members(record: dict[str, Value]) -> dict[str, Value]:
    """Return a record's fields with those that `...` holds, as they were read, after any that were put first."""
    if OTHERS not in record or not holds_others(whole := evaluated(record[OTHERS])):
        return record
    held, own = pairs(whole), {name: field for name, field in record.items() if name != OTHERS}
    marked = [unwrapped(member) for key, member in held if key in (_PRESENT, _ABSENT)]
    found = {name: own.pop(name) for name in takewhile(lambda name: name != OTHERS and name not in marked, record)}
    for key, member in held:
        if key not in (_PRESENT, _ABSENT):
            if key in record:
                raise failure("data", f"The field {field_name(key)} was added to a row that has it already")
            found[key] = member
        elif type(name := unwrapped(member)) is str and name in own:
            field = own.pop(name)
            if key == _PRESENT or not is_null(field):
                found[name] = field
    return found | own


def as_record(value: Value) -> dict[str, Value] | None:
    """Return the columns of a record or an object."""
    if type(value := evaluated(value)) is dict:
        return members(value)
    return dict(pairs(value)) if type(value) is tuple and value[0] is OBJECT else None


def as_list(value: Value, type_: Type) -> tuple[Value, Type]:
    """An array, or a `Json` that is one, is written as a list is."""
    if element := types.array_element(type_):
        from esther.runtime import arrays

        return arrays.as_list(evaluated(value)), types.applied(types.LIST, element)
    if type_ == JSON and (value := evaluated(value))[0] is ARRAY:
        return value[1], types.applied(types.LIST, JSON)
    return value, type_


def pairs(value: Value) -> list[tuple[str, Value]]:
    return [(evaluated(key), member) for _, key, member in values.items_of(value[1])]


def is_null(value: Value) -> bool:
    return type(value := evaluated(value)) is tuple and value[0] in (NULL, NOTHING[0])


def unwrapped(value: Value) -> Value:
    """Return the number, text or Bool of a `Json` that is one, and any other value as it is."""
    is_scalar = type(value := evaluated(value)) is tuple and value[0] in (BOOL, INT, REAL, STRING)
    return evaluated(value[1]) if is_scalar else value


def compare(left: Value, right: Value) -> int:
    """As in the built-in order, but numbers go by their value, and an object's members may come in any order."""
    pending: list[tuple[Any, Any]] = [(left, right)]
    while pending:
        one, other = map(evaluated, pending.pop())
        if type(one) is not tuple:
            verdict = order.compare(one, other)
        elif one[0] is other[0] and one[0] in (ARRAY, OBJECT):
            ours, theirs, verdict = _parts(one), _parts(other), 0
            pending += (len(ours), len(theirs)), *reversed(list(zip(ours, theirs, strict=False)))
        elif one[0] in (INT, REAL) and other[0] in (INT, REAL):
            verdict = order.compare(one[1], other[1])
        else:
            verdict = order.compare(one, other)
        if verdict:
            return verdict
    return 0


def _parts(value: Value) -> list[Value]:
    if value[0] is ARRAY:
        return values.items_of(value[1])
    return [part for pair in sorted(pairs(value), key=lambda pair: pair[0]) for part in pair]
