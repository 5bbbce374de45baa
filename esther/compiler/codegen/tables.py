"""Python for the inner loop of a table query: a `for` over a batch's columns, with grouping and joining in line."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from copy import deepcopy

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.frame import Frame, is_thunk
from esther.compiler.core.row_loops import PRESENT_CELL, RowLoop
from esther.runtime import order, row_batches
from esther.runtime.groups import group_key
from store.model.values import NIL, PAIR, TUPLE, Constructor

_RUNTIME = {
    "take_rows": row_batches.take_rows, "MAY_BE_COLUMNS": row_batches.MAY_BE_COLUMNS, "FLAT_KEYS": order.FLAT_KEYS,
    "COMPOUNDS": frozenset({tuple, dict}), "tuple": tuple, "str": str, "get": dict.get, "repr": repr,
    "hashable": order.hashable, "group_key": group_key,
}  # fmt: skip
_TAKEN, _ROWS = "taken", "rows"


def batch_loop(frame: Frame, loop: RowLoop, unread: str, turn: list[ast.stmt], left: list[str]) -> ast.stmt:
    """Run the turn for each row, for as long as the thunk in `unread` is a stream that gives columns."""
    frame.unit.constants |= _RUNTIME
    columns = [[py.constant(name), py.constant(is_spelt)] for name, is_spelt in loop.variables.values()]
    wanted = py.tuple_of([*map(py.tuple_of, columns)])
    is_stream = py.operation(ast.In(), [py.attribute(unread, "code"), py.load("MAY_BE_COLUMNS")])
    taken = py.walrus(_TAKEN, py.call("take_rows", py.load(unread), wanted))
    body = [py.assign([PRESENT_CELL, unread, _ROWS], py.load(_TAKEN)), py.clear([_TAKEN])]
    body += py.for_(list(loop.variables), py.load(_ROWS), turn), py.clear([PRESENT_CELL, _ROWS, *loop.variables, *left])
    return py.while_(py.all_of([is_stream, taken]), body)


def group_of(frame: Frame, primitive: str, groups: ast.Name, key: ast.expr) -> ast.expr:
    """Look up the key's `group_key`. The optimiser has evaluated the parts of a tuple or record that is built here."""
    group, key = frame.fresh(), _with_named_parts(frame, key)
    parts = _parts(key) or []
    if isinstance(key, ast.Dict):
        fields = dict(zip(map(ast.literal_eval, filter(None, key.keys)), parts, strict=False))
        parts = [fields[name] for name in sorted(fields)]
    elif isinstance(key, ast.Tuple) and not _is_tuple(frame, key):
        parts = []
    if parts and all(isinstance(part, ast.Name) and part.id in frame.evaluated for part in parts):
        hashed = py.tuple_of([_hashed(frame, "hashable", part) for part in reversed(parts)])
    else:
        hashed = _hashed(frame, "group_key", key := frame.named(key))
    frame.out.append(py.assign(group, py.call("get", groups, hashed)))
    slow = [py.assign(group, frame.call(primitive, groups, key)), py.assign(group, py.item(py.load(group), 1))]
    frame.out.append(py.if_(py.is_(py.load(group), py.constant(None)), slow))
    frame.scalars.update([group, groups.id])  # The table lasts as long as the loop.
    frame.evaluated.add(group)
    pair = py.load(frame.unit.constant("constructor", PAIR))
    return py.tuple_of([pair, py.load(group), py.attribute(group, "total")])


def _is_tuple(frame: Frame, data: ast.Tuple) -> bool:
    made_by = frame.unit.constants[py.names_read(data.elts[0])[0]]
    return isinstance(made_by, Constructor) and made_by.name == TUPLE


def _hashed(frame: Frame, function: str, key: ast.expr) -> ast.expr:
    return py.if_exp(py.any_of([_is_text(key), _is_among(key, "FLAT_KEYS")]), key, frame.call(function, key))


def set_total(frame: Frame, primitive: str, group: ast.Name, total: ast.expr) -> ast.expr:
    """The primitive is needed only if the total may have parts to evaluate."""
    tests: list[ast.expr] = []
    if not isinstance(total, ast.BinOp | ast.Constant):
        total = _with_named_parts(frame, total)
        if isinstance(total, ast.Name):
            tests = [_is_among(total, "COMPOUNDS")] if total.id not in frame.scalars else []
        else:
            tests = [is_thunk(part) for part in _parts(total) or ()]
    quick, slow = py.set_attribute(group.id, "total", total), frame.call(primitive, group, deepcopy(total))
    frame.out.append(py.if_(py.any_of(tests), [py.assign("_", slow)], [quick]) if tests else quick)
    return py.constant(True)


def _parts(value: ast.expr) -> list[ast.expr] | None:
    """Return the fields of data or a record that is built here."""
    if isinstance(value, ast.Tuple):
        return value.elts[1:]
    return value.values if isinstance(value, ast.Dict) and None not in value.keys else None


def _with_named_parts(frame: Frame, value: ast.expr) -> ast.expr:
    if not (parts := _parts(value)):
        return frame.named(value)
    names: list[ast.expr] = [frame.named(part) for part in parts]
    if isinstance(value, ast.Tuple):
        return py.tuple_of([value.elts[0], *names])
    assert isinstance(value, ast.Dict)
    value.values = names
    return value


def partners(frame: Frame, primitive: str, table: ast.Name, key: ast.expr) -> ast.expr:
    found, key, none = frame.fresh(), frame.named(key), py.load(frame.unit.constant("constant", NIL))
    by_text, by_repr = py.call("get", table, key, none), py.call("get", table, py.call("repr", key), none)
    quick = py.if_exp(_is_text(key), by_text, py.if_exp(_is_among(key, "FLAT_KEYS"), by_repr, py.constant(None)))
    frame.out.append(py.assign(found, quick))
    with frame.branching() as slow:
        slow.append(py.assign(found, frame.call(primitive, table, key)))
        frame.force(found)
    frame.out.append(py.if_(py.operation(ast.IsNot(), [py.call("type", py.load(found)), py.load("tuple")]), slow))
    return py.load(found)


def _is_text(value: ast.expr) -> ast.expr:
    return py.is_(py.call("type", value), py.load("str"))


def _is_among(value: ast.expr, kinds: str) -> ast.expr:
    return py.operation(ast.In(), [py.call("type", value), py.load(kinds)])


_IN_LINE = {"tables.group_of": group_of, "tables.set_total": set_total, "tables.partners": partners}
"""Primitives of two arguments whose common case takes no call."""


def in_line(frame: Frame, name: str, primitive: str, operands: Sequence[ast.expr]) -> ast.expr | None:
    if name not in _IN_LINE:
        return None
    frame.unit.constants |= _RUNTIME
    return _IN_LINE[name](frame, primitive, frame.named(operands[0]), operands[1])
