"""The emitter's state for one Python function: its statements so far, and what is known of its variables."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.operators import DIVIDEND
from esther.compiler.codegen.unit import Unit
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.tree import Expr, stack_of

MAX_NESTING = 400
"""Python's compiler recurses in C, and some versions allow it little more than this."""


class TooDeep(Exception):
    """A function has more than `MAX_NESTING` nested branches."""


def is_thunk(value: ast.expr) -> ast.expr:
    return py.is_(py.call("type", value), py.load("Thunk"))


def is_unevaluated(name: str) -> ast.expr:
    return py.all_of([is_thunk(py.load(name)), py.attribute(name, "code")])


class Frame:
    def __init__(self, unit: Unit, number: int) -> None:
        self.unit, self.number, self.code = unit, number, unit.codes[number]
        self.out: list[ast.stmt] = []
        self.evaluated: set[str] = set()
        self.evaluated_in_block: set[str] = set()
        """At the end of the last block that was gathered."""
        self.scalars = {"_", DIVIDEND}
        self.taken_apart: dict[str | None, Sequence[str]] = {}
        """The targets that stand for the fields of a type's one constructor."""
        self.worlds: dict[str, Expr] = {}
        """The world at which each scope's mark was taken."""
        self.open_marks: list[str] = []
        """Those that were taken since a scope was last closed."""
        self.loops = self.may_recurse = False
        self.depth = self.nesting = 0
        self.counter = count()
        self.line = 1
        """That of the innermost call that is being emitted. A traceback leads from it to the call's stack."""

    def needed(self) -> list[str]:
        return [self.code.parameters[at] for at in self.unit.convention(unsealed(self.number)).needs]

    def fresh(self) -> str:
        return f"t{next(self.counter)}"

    def enter(self, expr: Expr) -> int:
        """Give a call a line of its own, and return the line to go back to."""
        outer, stacks = self.line, self.unit.program.stacks
        if stack := stack_of(expr):
            stacks.append(stack)
            self.line = len(stacks) + 1
        return outer

    def call(self, function: str, *arguments: ast.expr) -> ast.expr:
        return py.call(function, *arguments, line=self.line)

    def named(self, value: ast.expr) -> ast.Name:
        if isinstance(value, ast.Name):
            return value
        self.out.append(py.assign(name := self.fresh(), value))
        return py.load(name)

    def is_evaluated(self, value: ast.expr) -> bool:
        match value:
            case ast.Name(name):
                return name in self.evaluated
            case ast.Call(ast.Name(made)):
                return made in ("World", "Closure")
        return isinstance(value, ast.BinOp | ast.Constant | ast.Tuple | ast.Dict)

    def force(self, name: str) -> ast.Name:
        if name not in self.evaluated:
            self.out.append(py.if_(is_thunk(py.load(name)), [py.assign(name, self.call("force", py.load(name)))]))
            self.evaluated.add(name)
        return py.load(name)

    def forced(self, value: ast.expr) -> ast.Name:
        self.out.append(py.assign(name := self.fresh(), value))
        return self.force(name)

    @contextmanager
    def branching(self) -> Iterator[list[ast.stmt]]:
        """Gather what is emitted in a block of its own. What that evaluates is not known to be evaluated afterwards."""
        if self.nesting == MAX_NESTING:
            raise TooDeep
        outer = self.out, self.evaluated, self.nesting
        self.out, self.evaluated, self.nesting = [], set(self.evaluated), self.nesting + 1
        yield self.out
        self.evaluated_in_block = self.evaluated
        self.out, self.evaluated, self.nesting = outer
