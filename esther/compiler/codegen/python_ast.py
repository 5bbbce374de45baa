"""Constructors for Python's `ast` nodes. Generated code is never text."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

_AT: dict[str, Any] = {"lineno": 1, "col_offset": 0}
_LOAD, _STORE = ast.Load(), ast.Store()
PASS, CONTINUE, BREAK = ast.Pass(**_AT), ast.Continue(**_AT), ast.Break(**_AT)


@lru_cache(1024)
def load(name: str) -> ast.Name:
    """No pass changes a name in place, so one node serves for all its uses."""
    return ast.Name(name, _LOAD, **_AT)


def constant(value: int | float | str | None) -> ast.expr:
    return ast.Constant(value, **_AT)


def tuple_of(items: Sequence[ast.expr]) -> ast.expr:
    return ast.Tuple(list(items), _LOAD, **_AT)


def empty_list() -> ast.expr:
    return ast.List([], _LOAD, **_AT)


def dict_of(fields: Sequence[tuple[str, ast.expr]], base: ast.expr | None = None, leading: int = 0) -> ast.expr:
    """The items of the `base` come after that many `leading` fields."""
    keys: list[ast.expr | None] = [constant(name) for name, _ in fields]
    values = [value for _, value in fields]
    if base is not None:
        keys.insert(leading, None)
        values.insert(leading, base)
    return ast.Dict(keys, values, **_AT)


def item(container: ast.expr, key: int | str | ast.expr) -> ast.expr:
    return ast.Subscript(container, key if isinstance(key, ast.expr) else constant(key), _LOAD, **_AT)


def call(function: str, *arguments: ast.expr, line: int = 1) -> ast.expr:
    """Only calls have lines of their own, as Python would emit extra instructions to mark those of statements."""
    return ast.Call(load(function), list(arguments), [], lineno=line, col_offset=0)


def operation(operator: ast.AST, operands: Sequence[ast.expr]) -> ast.expr:
    if isinstance(operator, ast.Name):
        return call(operator.id, *operands)
    if isinstance(operator, ast.unaryop):
        return ast.UnaryOp(operator, operands[0], **_AT)
    if isinstance(operator, ast.cmpop):
        return ast.Compare(operands[0], [operator], [operands[1]], **_AT)
    assert isinstance(operator, ast.operator)
    return ast.BinOp(operands[0], operator, operands[1], **_AT)


def is_(left: ast.expr, right: ast.expr) -> ast.expr:
    return operation(ast.Is(), [left, right])


def any_of(tests: Sequence[ast.expr]) -> ast.expr:
    return tests[0] if len(tests) == 1 else ast.BoolOp(ast.Or(), list(tests), **_AT)


def all_of(tests: Sequence[ast.expr]) -> ast.expr:
    return tests[0] if len(tests) == 1 else ast.BoolOp(ast.And(), list(tests), **_AT)


def if_exp(test: ast.expr, then: ast.expr, otherwise: ast.expr) -> ast.expr:
    return ast.IfExp(test, then, otherwise, **_AT)


def walrus(name: str, value: ast.expr) -> ast.expr:
    return ast.NamedExpr(ast.Name(name, _STORE, **_AT), value, **_AT)


def clearing(names: Sequence[str]) -> ast.expr:
    return walrus(names[0], clearing(names[1:]) if names[1:] else constant(None))


def after_clearing(name: str, value: ast.expr) -> ast.expr:
    """`(x := None) or value`, which is the cheaper way to clear a variable if something is evaluated after it."""
    return any_of([walrus(name, constant(None)), value])


def then_cleared(value: ast.expr, name: str) -> ast.expr:
    """`(value, x := None)[0]`: the value, after which the variable holds nothing."""
    return item(tuple_of([value, walrus(name, constant(None))]), 0)


def assign(names: str | Sequence[str], value: ast.expr) -> ast.stmt:
    """Assign to a name, or unpack into several."""
    return ast.Assign([_target(names)], value, **_AT)


def _target(names: str | Sequence[str]) -> ast.expr:
    if isinstance(names, str):
        return ast.Name(names, _STORE, **_AT)
    return ast.Tuple([ast.Name(name, _STORE, **_AT) for name in names], _STORE, **_AT)


def parallel_assign(changes: dict[str, ast.expr]) -> list[ast.stmt]:
    """A parallel assignment: each value reads the old variables. Only a cycle needs a tuple."""
    statements, reads = [], {name: set(names_read(value)) - {name} for name, value in changes.items()}
    while free := [name for name in reads if not any(name in read for read in reads.values())]:
        statements += [assign(name, changes[name]) for name in free]
        reads = {name: read for name, read in reads.items() if name not in free}
    return statements + ([assign(list(reads), tuple_of([changes[name] for name in reads]))] if reads else [])


def clear(names: Sequence[str]) -> ast.stmt:
    return ast.Assign([ast.Name(name, _STORE, **_AT) for name in names], constant(None), **_AT)


def attribute(name: str, *fields: str) -> ast.expr:
    return ast.Attribute(attribute(name, *fields[:-1]), fields[-1], _LOAD, **_AT) if fields else load(name)


def method(name: str, field: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(attribute(name, field), list(arguments), [], **_AT)


def do(value: ast.expr) -> ast.stmt:
    return ast.Expr(value, **_AT)


def set_attribute(name: str, attribute: str, value: ast.expr) -> ast.stmt:
    return ast.Assign([ast.Attribute(load(name), attribute, _STORE, **_AT)], value, **_AT)


def if_(test: ast.expr, then: list[ast.stmt], otherwise: list[ast.stmt] | None = None) -> ast.stmt:
    return ast.If(test, then or [PASS], otherwise or [], **_AT)


def while_true(body: list[ast.stmt]) -> ast.stmt:
    return while_(constant(True), body)


def while_(test: ast.expr, body: list[ast.stmt]) -> ast.stmt:
    return ast.While(test, body, [], **_AT)


def for_(names: str | Sequence[str], items: ast.expr, body: list[ast.stmt], end: Sequence[ast.stmt] = ()) -> ast.stmt:
    return ast.For(_target(names), items, body, list(end), **_AT)


def without_traceback(body: list[ast.stmt]) -> ast.stmt:
    """Re-raise any exception with a trace in place of its traceback, which would keep millions of frames alive."""
    trim = [do(call("unwound", load("error"))), ast.Raise(**_AT)]
    return ast.Try(body, [ast.ExceptHandler(load("BaseException"), "error", trim, **_AT)], [], [], **_AT)


def on_failure(body: list[ast.stmt], instead: list[ast.stmt]) -> ast.stmt:
    """Go on with other code if the body fails. A subclass of `Raised`, such as a time limit, comes from outside."""
    is_own = is_(call("type", load("error")), load("Raised"))
    handler = [if_(is_own, instead, [ast.Raise(**_AT)])]
    return ast.Try(body, [ast.ExceptHandler(load("Raised"), "error", handler, **_AT)], [], [], **_AT)


def return_(value: ast.expr) -> ast.stmt:
    return ast.Return(value, **_AT)


def function(name: str, parameters: Sequence[str], body: list[ast.stmt], *, has_spare: bool = False) -> ast.stmt:
    """A spare parameter is last, and may be left out."""
    names = [ast.arg(each, **_AT) for each in [*parameters, *["_"] * has_spare]]
    arguments = ast.arguments([], names, None, [], [], None, [constant(None)] * has_spare)
    generic: dict[str, Any] = {"type_params": []} if "type_params" in ast.FunctionDef._fields else {}
    definition: ast.stmt = ast.FunctionDef(name, arguments, body, [], **generic, **_AT)
    return definition


def names_read(node: ast.AST) -> list[str]:
    """Return the names in an expression, in order, but not those of the functions that it calls."""
    match node:
        case ast.Name():
            return [node.id]
        case ast.Constant():
            return []
        case ast.Tuple(parts) | ast.Call(args=parts) | ast.Dict(values=parts):
            return [name for part in parts for name in names_read(part)]
        case ast.BinOp(left, _, right) | ast.Compare(left, _, [right]) | ast.Subscript(left, right):
            return names_read(left) + names_read(right)
    return [name for part in ast.iter_child_nodes(node) for name in names_read(part)]
