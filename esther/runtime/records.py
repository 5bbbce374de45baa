"""What merging records and listing their cells need at run time."""

from __future__ import annotations

from esther.runtime import json_values
from esther.runtime.order import compare
from esther.runtime.show import show
from store.model.notation import field_name
from store.model.values import JUST, NOTHING, PAIR, Value, evaluated, failure, items_of, make_list

_PREVIEW, _LONGEST = 10, 200


def agreed(name: str, left: Value, right: Value) -> Value:
    """Return the value of a field that both records have."""
    if name == json_values.OTHERS and json_values.holds_others(left) and json_values.holds_others(right):
        return json_values.merged_others(left, right, agreed)
    if left is right or compare(left, right) == 0:
        return left
    field, shown = field_name(name), [show(each, _PREVIEW) for each in (left, right)]
    one, other = [text if len(text) <= _LONGEST else text[:_LONGEST] + "..." for text in shown]
    raise failure(
        "data",
        f"The field `{field}` is {one} in one record and {other} in the other\n"
        f"drop one with the pattern {{{field} = _, ...rest}}, "
        f"or rename it: \\{{{field} = x, ...rest}} -> {{...rest, other = x}}",
    )


def cells(named: Value, others: Value) -> Value:
    """List the cells of a record's named fields together with those that it keeps in `...`."""
    record = {evaluated(name): cell for _, name, cell in items_of(named)}
    found = []
    for name, member in json_values.members(record | {json_values.OTHERS: others}).items():
        is_wrapped = name in record and name != json_values.OTHERS
        found.append((PAIR, name, member if is_wrapped else NOTHING if json_values.is_null(member) else (JUST, member)))
    return make_list(found)
