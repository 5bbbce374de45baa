"""Emits the tries that `speculation.py` allows.

`ahead_n` takes what a thunk of code n would hold, and returns the value or such a thunk. In a cycle it first takes
the steps that it has left. With none it returns a thunk of `onward_n`, which starts a longer try when it is forced.
A try is brief, so it clears no dead variables.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.emit import Emitter
from esther.compiler.codegen.frame import is_thunk
from esther.compiler.codegen.operators import NODES, is_within
from esther.compiler.codegen.speculation import FAILURES, LATER_STEPS, QUICK
from esther.compiler.codegen.unit import Unit, ahead_name
from esther.compiler.core import tree as core
from esther.compiler.core.operators import DIVISIONS, OPERATORS, has_literal, is_total
from esther.compiler.core.tree import Expr
from store.encoding.objects import Ref

_STEPS, _HELD = "steps", "held"
_SHORT_TEXT, _SHORT_NUMBER = 256, 1 << 64


class Ahead(Emitter):
    def __init__(self, unit: Unit, number: int) -> None:
        super().__init__(unit, number)
        self.held = [py.load(name) for name in self.code.parameters]
        self.thunk_of_all = py.call("Thunk", unit.entry(number), py.tuple_of(self.held))
        self.give_up = py.return_(self.thunk_of_all)
        self.may_fail = False

    def functions(self) -> list[ast.stmt]:
        parameters, name = self.code.parameters, ahead_name(self.number)
        if self.number not in self.unit.speculation.cycle:
            return [py.function(name, parameters, self.body([]))]
        onward = f"onward_{self.number}"
        left = py.operation(ast.Sub(), [py.load(_STEPS), py.constant(1)])
        if (branching := self.unit.speculation.branching(self.number)) > 1:
            left = py.operation(ast.FloorDiv(), [left, py.constant(branching)])
        is_spent = py.operation(ast.Lt(), [py.walrus(_STEPS, left), py.constant(0)])
        step = py.if_(is_spent, [py.return_(py.call("Thunk", py.load(onward), py.tuple_of(self.held)))])
        resumed = [py.assign(parameters, py.load(_HELD))] if parameters else []
        resumed.append(py.return_(py.call(name, py.constant(LATER_STEPS), *self.held)))
        return [py.function(name, [_STEPS, *parameters], self.body([step])), py.function(onward, [_HELD], resumed)]

    def body(self, first: list[ast.stmt]) -> list[ast.stmt]:
        for name in self.needed():
            self.force(name)
        start, self.out = self.out, first
        self.result(self.code.body, None)
        start += [py.while_true(self.out)] if self.loops else self.out
        return [py.on_failure(start, self.thunk_of_all)] if self.may_fail else start

    def steps(self) -> ast.expr:
        return py.load(_STEPS)

    def force(self, name: str) -> ast.Name:
        """Look into a thunk that has been evaluated, and give up at any other."""
        if name not in self.evaluated:
            opened = [py.if_(py.attribute(name, "code"), [self.give_up]), py.assign(name, py.attribute(name, "held"))]
            self.out.append(py.if_(is_thunk(py.load(name)), opened))
            self.evaluated.add(name)
        return py.load(name)

    def result(self, expr: Expr, target: str | None) -> None:
        is_last = target is None and not core.tails(expr)
        if isinstance(expr, core.Mismatch) or (is_last and not self.unit.speculation.can_finish(self.number, expr)):
            self.out.append(self.give_up)
        else:
            super().result(expr, target)

    def tail_call(self, function: Ref, arguments: list[ast.expr]) -> None:
        if function.member == self.number:
            super().tail_call(function, arguments)
        else:
            self.out.append(py.return_(self.tried(function.member, arguments)))

    def primitive(self, name: str, arguments: Sequence[Expr]) -> tuple[ast.expr, bool]:
        if name in FAILURES:
            self.out.append(self.give_up)
            return py.constant(None), True
        self.may_fail |= name not in OPERATORS and not is_total(name, arguments)
        if QUICK[name]:
            arguments = [self.computed(each) for each in arguments]
            texts = [self.value(arguments[at]) for at in QUICK[name] if not isinstance(arguments[at], core.Lit)]
            self.require([py.operation(ast.Lt(), [py.call("len", each), py.constant(_SHORT_TEXT)]) for each in texts])
        return super().primitive(name, arguments)

    def operation(self, name: str, arguments: Sequence[Expr], operand: Callable[[Expr], ast.expr]) -> ast.expr:
        """A product or quotient of long numbers is slow."""
        if name == "number.multiply" and not has_literal(arguments):
            factors = [self.named(operand(each)) for each in arguments]
            self.require([is_within(_SHORT_NUMBER, each) for each in factors])
            return py.operation(NODES[name], factors)
        if name in DIVISIONS and name != "reals.divide" and not is_total(name, arguments):
            arguments = [self.computed(each) for each in arguments]
            self.require([is_within(_SHORT_NUMBER, operand(arguments[1]))])
        return super().operation(name, arguments, operand)

    def computed(self, expr: Expr) -> Expr:
        """Evaluate an expression, and return an atom for it."""
        if isinstance(expr, core.Lit):
            return expr
        self.evaluated.add(name := self.named(self.value(expr)).id)
        return core.Var(name)

    def require(self, tests: Sequence[ast.expr]) -> None:
        self.out += [py.if_(py.operation(ast.Not(), [test]), [self.give_up]) for test in tests]
