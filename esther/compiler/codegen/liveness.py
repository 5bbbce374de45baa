"""Liveness analysis on generated code, so that a list can be collected while it is consumed.

A Python frame keeps its variables until it returns. So before each call that may run for long, dead
variables are cleared, and those passed for the last time are moved into the call: `worker(xs, xs := None)`.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.frame import Frame
from esther.compiler.codegen.operators import BUILT_INS

_CHEAP_CALLS = frozenset(
    {"Thunk", "Closure", "World", "type", "spend", "fill", "mismatch", "twice", "without", "get", *BUILT_INS}
)
_MOST_DEAD = 16
"""More dead variables than this are cleared after a test, or each later branch would have to name them all."""


def clear_dead_variables(
    frame: Frame, parameters: Sequence[str], looping: Sequence[str], body: list[ast.stmt]
) -> list[ast.stmt]:
    """Rewrite a function's body. `looping` are live across its loop."""
    liveness = _Liveness(frozenset(looping), frame)
    liveness.analyse(body, frozenset())
    return liveness.rewrite(body, set(parameters) - frame.scalars)[0]


def left_over(turn: Sequence[ast.stmt]) -> set[str]:
    """Return the variables that a turn of a loop may assign before it comes round again."""
    return {name for each in _going_on(turn) if isinstance(each, ast.Assign) for name in _assigned(each)}


def _going_on(block: Sequence[ast.stmt], *, with_asides: bool = True) -> list[ast.stmt]:
    """Return the statements from which a loop may go on. An aside, such as forcing a variable, is mostly skipped."""
    found: list[ast.stmt] = []
    last_jump = 0
    for statement in block:
        if isinstance(statement, ast.Return):
            return found[:last_jump]
        if not isinstance(statement, ast.If):
            found.append(statement)
            continue
        inside = [
            each for arm in (statement.body, statement.orelse) for each in _going_on(arm, with_asides=with_asides)
        ]
        jumps = py.CONTINUE in inside
        found += inside if with_asides or jumps or statement.orelse else []
        last_jump = len(found) if jumps else last_jump
    return found


def _assigned(statement: ast.Assign) -> list[str]:
    target = statement.targets[0]
    return [] if isinstance(target, ast.Attribute) else py.names_read(target)


class _Liveness:
    def __init__(self, parameters: frozenset[str], frame: Frame) -> None:
        self.parameters, self.scalars, self.workers = parameters, frame.scalars, frame.unit.workers
        self.cheap_calls = _CHEAP_CALLS | frame.unit.cheap_calls
        self.kept = parameters
        """What may stay filled from one turn to the next."""
        self.live_after: dict[ast.stmt, frozenset[str]] = {}

    def analyse(self, block: list[ast.stmt], live: frozenset[str]) -> frozenset[str]:
        """Note what is live after each statement, drop unused variables, and return what is live before."""
        kept = []
        while block:
            statement = block.pop()
            self.live_after[statement] = live
            match statement:
                case ast.Assign(
                    [ast.Name(name)], ast.Subscript(ast.Name()) | ast.Attribute() | ast.Name() | ast.Constant()
                ) if name not in live:
                    continue
                case ast.Assign([ast.Tuple([ast.Name("_"), *fields])], subject):
                    names = [name for field in fields for name in py.names_read(field)]
                    if len(names) < 2 or not live.issuperset(names):
                        block += [py.assign(name, py.item(subject, at)) for at, name in enumerate(names, 1)]
                        continue
                    live = live.difference(names).union(py.names_read(subject))
                case ast.Assign([target], value):
                    filled = py.names_read(target) if isinstance(target, ast.Attribute) else []
                    live = live.difference(_assigned(statement)).union(py.names_read(value), filled)
                case ast.Return(ast.expr() as value):
                    self.live_after[statement], live = frozenset(), frozenset(py.names_read(value))
                case ast.Continue():
                    live = self.parameters
                case ast.If(test, then, otherwise):
                    live = self.analyse(then, live).union(self.analyse(otherwise, live), py.names_read(test))
                case ast.While(body=body):
                    live = self.analyse(body, self.parameters)
            kept.append(statement)
        block += reversed(kept)
        return live

    def rewrite(self, block: list[ast.stmt], holding: set[str]) -> tuple[list[ast.stmt], set[str]]:
        """`holding` has the variables that may hold a value. Return the new block, and those that may after it."""
        new: list[ast.stmt] = []
        for statement in block:
            match statement:
                case ast.If():
                    then, after_then = self.rewrite(statement.body, set(holding))
                    statement.orelse, holding = self.rewrite(statement.orelse, holding)
                    statement.body, holding = then or [py.PASS], holding | after_then
                case ast.While():
                    left = left_over(statement.body) - self.scalars
                    if len(left) <= _MOST_DEAD and not self.calls_often(statement.body):
                        self.kept |= (holding := holding | left)
                    statement.body, holding = self.rewrite(statement.body, holding)
                case ast.Continue():
                    new += _cleared(holding, holding - self.kept)
                case ast.Assign(value=ast.Call(ast.Name(name)) as call) | ast.Return(ast.Call(ast.Name(name)) as call):
                    if name not in self.cheap_calls:
                        new += self.prepare(statement, call, holding, moves=name != "force")
            if isinstance(statement, ast.Assign) and not isinstance(statement.value, ast.Constant):
                holding.update(set(_assigned(statement)) - self.scalars)
            elif isinstance(statement, ast.Return | ast.Continue):
                holding = set()
            new.append(statement)
            if isinstance(statement, ast.If) and len(dead := holding - self.live_after[statement]) > _MOST_DEAD:
                new += _cleared(holding, dead)
        return new, holding

    def calls_often(self, turn: list[ast.stmt]) -> bool:
        """A loop that seldom calls clears its variables only then, and not at the end of each turn."""
        values = [each.value for each in _going_on(turn, with_asides=False) if isinstance(each, ast.Assign)]
        return any(isinstance(each, ast.Call) and _called(each) not in self.cheap_calls for each in values)

    def prepare(self, statement: ast.stmt, call: ast.Call, holding: set[str], *, moves: bool) -> list[ast.stmt]:
        passed = set(py.names_read(call))
        replaced = _assigned(statement) if isinstance(statement, ast.Assign) else []
        dead = holding - self.live_after[statement].difference(replaced)
        if moves:
            last_uses = dead & passed
            holding -= last_uses
            if last_uses and _called(call) in self.workers:
                call.args.append(py.clearing(sorted(last_uses)))
            else:
                _move(call, last_uses)
        return _cleared(holding, dead - passed)


def _called(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def _cleared(holding: set[str], dead: set[str]) -> list[ast.stmt]:
    holding -= dead
    return [py.clear(sorted(dead))] if dead else []


def _move(node: ast.expr, names: set[str]) -> ast.expr:
    """Turn the last use of each name into a move, taking it out of the set."""
    match node:
        case ast.Tuple(parts) | ast.Call(args=parts) | ast.Dict(values=parts):
            for at in reversed(range(len(parts))):
                if isinstance(part := parts[at], ast.Name) and part.id in names and at + 1 < len(parts):
                    names.remove(part.id)
                    parts[at + 1] = py.after_clearing(part.id, parts[at + 1])
                else:
                    parts[at] = _move(part, names)
        case _:
            for name in sorted(names.intersection(py.names_read(node))):
                names.remove(name)
                node = py.then_cleared(node, name)
    return node
