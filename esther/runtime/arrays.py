"""Arrays, as ordinary data: a size, and a trie with 32 branches at each level.

So an index takes at most six steps, an update copies only those nodes, and saving, sending and verifying an array need
nothing of their own. Branches past the end are absent, which gives equal arrays one shape.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.runtime.integers import show_int
from esther.runtime.primitive import Lazy
from store.model import values
from store.model.values import Raised, Thunk, Value, constructor, evaluated, failure, force

_BITS, _WIDTH, _MASK = 5, 32, 31
MAX_SIZE = _WIDTH**6
ARRAY, _ITEM, _FORK = constructor("_Array", 2), constructor("_Item", 1), constructor("_Fork", _WIDTH)
_ABSENT: Value = (constructor("_Absent", 0),)
_SHIFTS = [tuple(range(-(-bits // _BITS) * _BITS - _BITS, -1, -_BITS)) for bits in range(MAX_SIZE.bit_length())]
"""By the bit length of the last index, how far an index is shifted at each level."""


def _fork(children: Sequence[Value]) -> Value:
    return _FORK, *children, *[_ABSENT] * (_WIDTH - len(children))


def _shifts(array: Value, index: int) -> tuple[int, ...]:
    size: int = force(array[1]) if type(array[1]) is Thunk else array[1]
    if not 0 <= index < size <= MAX_SIZE:
        raise failure("index", f"Index {show_int(index)} is outside an array of size {show_int(size)}")
    return _SHIFTS[(size - 1).bit_length()]


def _malformed() -> Raised:
    """The library makes no such array, but code from elsewhere may."""
    return failure("index", "This array is not well formed")


def select(array: Value, index: int) -> Value:
    node = array[2]
    for shift in _shifts(array, index):
        if (node := force(node) if type(node) is Thunk else node)[0] is not _FORK:
            raise _malformed()
        node = node[(index >> shift & _MASK) + 1]
    if (node := force(node) if type(node) is Thunk else node)[0] is not _ITEM:
        raise _malformed()
    return node[1]


def update(array: Value, index: int, item: Value) -> Value:
    """The item has been evaluated. Otherwise `{a & [i] = a.[i] + 1}` in a loop would keep every earlier array."""
    node, path = array[2], list[tuple[Value, int]]()
    for shift in _shifts(array, index):
        if (node := evaluated(node))[0] is not _FORK:
            raise _malformed()
        path.append((node, at := (index >> shift & _MASK) + 1))
        node = node[at]
    node = _ITEM, item
    for fork, at in reversed(path):
        node = (*fork[:at], node, *fork[at + 1 :])
    return ARRAY, array[1], node


def create(size: int, item: Lazy) -> Value:
    """All the full nodes of a level are one."""
    if not 0 <= size <= MAX_SIZE:
        raise failure("argument", f"An array has from 0 to {MAX_SIZE:,} elements, not {show_int(size)}")
    full = last = (_ITEM, item)
    for shift in reversed(_SHIFTS[(size - 1).bit_length()] if size else ()):
        full, last = _fork([full] * _WIDTH), _fork([*[full] * ((size - 1) >> shift & _MASK), last])
    return ARRAY, size, last if size else _ABSENT


def from_list(cells: Value) -> Value:
    return of_items(values.elements(cells))


def of_items(items: Sequence[Value]) -> Value:
    nodes = [(_ITEM, item) for item in items]
    while len(nodes) > 1:
        nodes = [_fork(nodes[at : at + _WIDTH]) for at in range(0, len(nodes), _WIDTH)]
    return ARRAY, len(items), nodes[0] if nodes else _ABSENT


def items_of(array: Value) -> list[Value]:
    """They may not be evaluated."""
    return [select(array, index) for index in range(evaluated(array[1]))]


def as_list(array: Value) -> Value:
    """The list is made as it is read, since an array with shared nodes can be far larger than the memory."""

    def cells(index: int) -> Value:
        is_inside = index < evaluated(array[1])
        return (values.CONS, select(array, index), Thunk(cells, index + 1)) if is_inside else values.NIL

    return cells(0)
