"""Python for the inner loop of a table query: a `for` over a batch's columns, with grouping and joining in line."""

from __future__ import annotations

import ast

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.frame import Frame
from esther.compiler.core.row_loops import CELL_AT, RowLoop
from esther.runtime import order, row_batches
from store.model.values import NIL, PAIR

RUNTIME = {
    "take_rows": row_batches.take_rows, "MAY_BE_COLUMNS": row_batches.MAY_BE_COLUMNS, "FLAT_KEYS": order.FLAT_KEYS,
    "COMPOUNDS": frozenset({tuple, dict}), "tuple": tuple, "get": dict.get, "repr": repr,
}  # fmt: skip
_TAKEN, _ROWS = "taken", "rows"


def batch_loop(loop: RowLoop, unread: str, turn: list[ast.stmt]) -> ast.stmt:
    """Run the turn for each row, for as long as the thunk in `unread` is a stream that gives columns."""
    wanted = py.tuple_of([py.tuple_of([*map(py.constant, column)]) for column in loop.variables.values()])
    is_stream = py.operation(ast.In(), [py.attribute(unread, "code"), py.load("MAY_BE_COLUMNS")])
    taken = py.walrus(_TAKEN, py.call("take_rows", py.load(unread), wanted))
    body = [py.assign([CELL_AT, unread, _ROWS], py.load(_TAKEN)), py.clear([_TAKEN])]
    body += py.for_(list(loop.variables), py.load(_ROWS), turn), py.clear([CELL_AT, _ROWS, *loop.variables])
    return py.while_(py.all_of([is_stream, taken]), body)


def group_of(frame: Frame, primitive: str, groups: ast.Name, key: ast.expr) -> ast.expr:
    group, key = frame.fresh(), frame.named(key)
    quick = [py.assign(group, py.subscript(groups, key))]
    slow = [py.assign(group, frame.call(primitive, groups, key)), py.assign(group, py.item(py.load(group), 1))]
    frame.out.append(py.if_(_is_among(key, "FLAT_KEYS"), quick, slow))
    frame.scalars.update([group, groups.id])  # The table lasts as long as the loop.
    frame.evaluated.add(group)
    pair = py.load(frame.unit.constant("constructor", PAIR))
    return py.tuple_of([pair, py.load(group), py.attribute(group, "total")])


def set_total(frame: Frame, primitive: str, group: ast.Name, total: ast.expr) -> ast.expr:
    is_scalar = isinstance(total, ast.BinOp | ast.Constant) or getattr(total, "id", None) in frame.scalars
    total = total if is_scalar else frame.named(total)
    quick = py.set_attribute(group.id, "total", total)
    slow = py.assign("_", frame.call(primitive, group, total))
    frame.out.append(quick if is_scalar else py.if_(_is_among(total, "COMPOUNDS"), [slow], [quick]))
    return py.constant(True)


def look_up(frame: Frame, primitive: str, table: ast.Name, key: ast.expr) -> ast.expr:
    found, key, none = frame.fresh(), frame.named(key), py.load(frame.unit.constant("constant", NIL))
    quick = py.call("get", table, py.call("repr", key), none)
    slow = [py.assign(found, frame.call(primitive, table, key))]
    frame.out.append(py.assign(found, py.if_exp(_is_among(key, "FLAT_KEYS"), quick, py.constant(None))))
    with frame.branching() as otherwise:
        otherwise += slow
        frame.force(found)
    frame.out.append(py.if_(py.is_(py.call("type", py.load(found)), py.load("tuple")), [], otherwise))
    return py.load(found)


def _is_among(value: ast.expr, kinds: str) -> ast.expr:
    return py.operation(ast.In(), [py.call("type", value), py.load(kinds)])


IN_LINE = {"tables.group_of": group_of, "tables.set_total": set_total, "tables.look_up": look_up}
"""Primitives of two arguments whose common case takes no call."""
