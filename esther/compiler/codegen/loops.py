"""A loop that counts up to a limit becomes Python's `for`, which does the counting in C."""

from __future__ import annotations

import ast

from esther.compiler.codegen import python_ast as py


def as_for_loop(loop: ast.While) -> list[ast.stmt]:
    """Rewrite `while True: if limit < n: return ...`, if each turn ends by adding 1 to `n`, and leaves `limit`."""
    match loop.body:
        case [ast.If(ast.Compare(ast.Name(limit), [ast.Lt()], [ast.Name(counter)]), ending, []), *turn]:
            at_end = [node for statement in ending for node in ast.walk(statement)]
            uses_counter = any(isinstance(node, ast.Name) and node.id == counter for node in at_end)
            if uses_counter or any(isinstance(node, ast.Continue) for node in at_end) or limit == counter:
                return [loop]
            body = _without_steps(turn, counter, limit)
            if body and isinstance(ending[-1], ast.Return):
                end = py.operation(ast.Add(), [py.load(limit), py.constant(1)])
                return [py.for_(counter, py.call("range", py.load(counter), end), body), *ending]
    return [loop]


def _without_steps(block: list[ast.stmt], counter: str, limit: str) -> list[ast.stmt] | None:
    kept: list[ast.stmt] = []
    has_stepped = False
    for statement in block:
        match statement:
            case ast.Assign([ast.Name(name)], ast.BinOp(ast.Name(old), ast.Add(), ast.Constant(int(1)))) if (
                name == old == counter and not has_stepped
            ):
                has_stepped = True
                continue
            case ast.Assign(targets) if {counter, limit}.intersection(py.names_read(py.tuple_of(targets))):
                return None
            case ast.Continue() if not has_stepped:
                return None
            case ast.If(test, then, otherwise):
                branches = [_without_steps(branch, counter, limit) for branch in (then, otherwise)]
                if branches[0] is None or branches[1] is None:
                    return None
                statement = py.if_(test, branches[0], branches[1])
        kept.append(statement)
    return kept
