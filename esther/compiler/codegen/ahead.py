"""Emits the tries that `speculation.py` allows.

`ahead_n` takes what a thunk of code n would hold, and returns the value or such a thunk. In a cycle it first takes
the number of steps that it has left. `onward_n` is the code of a thunk that starts a longer try when it is forced.
A list function that calls itself for the tail is a loop, which gathers the heads and makes the cells at its end.
A try is brief, so it clears no dead variables.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.emit import Emitter
from esther.compiler.codegen.frame import is_thunk
from esther.compiler.codegen.operators import NODES, is_within
from esther.compiler.codegen.speculation import DESCRIBE, LOOKUPS, QUICK
from esther.compiler.codegen.unit import FIRST_STEPS, LATER_STEPS, Unit, ahead_name
from esther.compiler.core import tree as core
from esther.compiler.core.operators import DIVISIONS, FAILURES, OPERATORS, has_literal, is_total
from esther.compiler.core.tree import Apply, Expr, Var
from esther.runtime.order import SCALARS
from store.encoding.objects import Ref
from store.model.values import CONS

_STEPS, _HELD, _HEADS, _HEAD, _CELLS = "steps", "held", "heads", "head", "cells"
_SHORT_TEXT, _SHORT_NUMBER = 256, 1 << 64


def tries_of(unit: Unit, number: int) -> list[ast.stmt]:
    ahead = _Ahead(unit, number).function()
    return [_onward(Emitter(unit, number)), ahead] if _goes_onward(unit, number) else [ahead]


def _goes_onward(unit: Unit, number: int) -> bool:
    """Code that recurs by calls, as a sum does, is quicker than its try once its value is needed."""
    return number in unit.speculation.cycle and number not in unit.program.called


def _onward_name(number: int) -> str:
    return f"onward_{number}"


def _onward(frame: Emitter) -> ast.stmt:
    """It evaluates what the code needs first, so that the try does not stop where the last one did."""
    parameters = frame.code.parameters
    frame.out += [py.assign(parameters, py.load(_HELD))] if parameters else []
    for name in frame.needed():
        frame.force(name)
    arguments = [py.load(name) for name in parameters]
    frame.out.append(py.return_(py.call(ahead_name(frame.number), py.constant(LATER_STEPS), *arguments)))
    return py.function(_onward_name(frame.number), [_HELD], frame.out)


class _Ahead(Emitter):
    is_try = True

    def __init__(self, unit: Unit, number: int) -> None:
        super().__init__(unit, number)
        self.may_fail = self.gathers = False
        self.start: list[ast.stmt] = []
        """What comes before the loop."""
        turns = [turn for leaf in core.leaves(self.code.body) if (turn := self.next_turn(leaf))]
        self.invariants = {
            name: False
            for at, name in enumerate(self.code.parameters)
            if turns and all(turn.arguments[at] == Var(name) for turn in turns)
        }
        """The parameters that no turn changes, and whether `start` looks into each."""

    def function(self) -> ast.stmt:
        is_in_cycle = self.number in self.unit.speculation.cycle
        if is_in_cycle:
            self.start += map(self.awaited, self.needed())
            self.evaluated.update(self.needed())
        self.result(self.code.body, None)
        body = self.counted(self.out) if is_in_cycle else self.out
        if self.may_fail:
            body = [py.on_failure(body, self.leaving([self.give_up])[:1])]
        if self.gathers:
            cell = [py.load(self.unit.constant("constructor", CONS)), py.load(_HEAD), py.load(_CELLS)]
            made = py.for_(_HEAD, py.load(_HEADS), [py.assign(_CELLS, py.tuple_of(cell))])
            ending = [py.do(py.method(_HEADS, "reverse")), made, py.return_(py.load(_CELLS))]
            body = [py.assign(_HEADS, py.empty_list()), *body, *ending]
        return py.function(ahead_name(self.number), [_STEPS] * is_in_cycle + [*self.code.parameters], self.start + body)

    def awaited(self, name: str) -> ast.stmt:
        """A long try that waits for its input goes on as a long one. A short one must earn that by using its steps."""
        is_short = py.operation(ast.Lt(), [self.steps(), py.constant(FIRST_STEPS)])
        return _opened(name, self.suspending(py.if_exp(is_short, self.unit.entry(self.number), self.onward())))

    def counted(self, turn: list[ast.stmt]) -> list[ast.stmt]:
        """Each turn takes a step. If it starts several tries, they share the steps that are left."""
        spent, branching = self.suspending(self.onward()), self.unit.speculation.branching(self.number)
        if self.loops and branching <= 1:
            countdown = py.item(py.load("COUNTDOWNS"), self.steps())
            return [py.for_(_STEPS, countdown, self.leaving(turn), self.leaving([spent])[:1])]
        left = py.operation(ast.Sub(), [self.steps(), py.constant(1)])
        left = py.operation(ast.FloorDiv(), [left, py.constant(branching)]) if branching > 1 else left
        turn = [py.if_(py.operation(ast.Lt(), [py.walrus(_STEPS, left), py.constant(0)]), [spent]), *turn]
        return [py.while_true(self.leaving(turn))] if self.loops else turn

    def onward(self) -> ast.expr:
        goes_onward = _goes_onward(self.unit, self.number)
        return py.load(_onward_name(self.number)) if goes_onward else self.unit.entry(self.number)

    def leaving(self, block: list[ast.stmt]) -> list[ast.stmt]:
        return _breaking(block) if self.gathers else block

    def loop(self, arguments: list[ast.expr]) -> None:
        """The next turn takes its strict parameters to be evaluated."""
        super().loop(arguments)
        for name, new in zip(self.code.parameters, arguments, strict=True):
            self.out[-1:-1] = [self.awaited(name)] if name in self.needed() and not self.is_evaluated(new) else []

    def steps(self) -> ast.expr:
        return py.load(_STEPS)

    @property
    def give_up(self) -> ast.stmt:
        return self.suspending(self.unit.entry(self.number))

    def suspending(self, code: ast.expr) -> ast.stmt:
        return py.return_(py.call("Thunk", code, py.tuple_of([py.load(name) for name in self.code.parameters])))

    def force(self, name: str) -> ast.Name:
        if name not in self.evaluated and not self.invariants.get(name):
            (self.start if name in self.invariants else self.out).append(_opened(name, self.give_up))
        if name in self.invariants:
            self.invariants[name] = True
        self.evaluated.add(name)
        return py.load(name)

    def next_turn(self, result: Expr) -> Apply | None:
        """Return the call of this code that is a result, or the tail of one."""
        call = result.fields[1] if core.is_cons(result) else result
        return call if isinstance(call, Apply) and self.unit.program.callee(call) == self.number else None

    def result(self, expr: Expr, target: str | None) -> None:
        is_last = target is None and not core.tails(expr)
        if isinstance(expr, core.Mismatch) or (is_last and not self.unit.speculation.can_finish(self.number, expr)):
            self.out.append(self.give_up)
        elif is_last and core.is_cons(expr) and (turn := self.next_turn(expr)):
            self.gathers = True
            self.out.append(py.do(py.method(_HEADS, "append", self.delayed(expr.fields[0]))))
            self.loop(self.each_delayed(turn.arguments))
        elif is_last and (turn := self.next_turn(expr)):
            self.loop(self.arguments(turn))
        elif is_last and isinstance(expr, Apply) and isinstance(expr.function, Ref):
            self.out.append(py.return_(self.unforced(expr, "call")[0]))
        else:
            super().result(expr, target)

    def unforced(self, expr: Expr, applier: str) -> tuple[ast.expr, bool]:
        if isinstance(expr, Apply) and isinstance(expr.function, Ref):
            return self.tried(expr.function.member, self.arguments(expr)), False
        return super().unforced(expr, applier)

    def arguments(self, call: Apply) -> list[ast.expr]:
        """A try looks into its own arguments, so a variable is passed as it is."""
        assert isinstance(call.function, Ref)
        needs = self.unit.convention(call.function).needs
        return self.passed(call.arguments, [at for at in needs if not isinstance(call.arguments[at], Var)])

    def primitive(self, name: str, arguments: Sequence[Expr]) -> tuple[ast.expr, bool]:
        if name in FAILURES:
            self.out.append(self.give_up)
            return self.named(py.constant(None)), True  # Python would warn of an operation on the constant itself.
        self.may_fail |= name not in OPERATORS and not is_total(name, arguments)
        if name in LOOKUPS:
            arguments = [self.computed(each) for each in arguments]
            scalars = py.load(self.unit.constant("scalars", SCALARS))
            self.require([py.operation(ast.In(), [py.call("type", self.value(arguments[1])), scalars])])
        elif name == DESCRIBE:
            number = self.value((arguments := [self.computed(arguments[0])])[0])
            self.require([py.is_(py.call("type", number), py.load("int")), is_within(_SHORT_NUMBER, number)])
        elif QUICK[name]:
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
        return Var(name)

    def require(self, tests: Sequence[ast.expr]) -> None:
        self.out += [py.if_(py.operation(ast.Not(), [test]), [self.give_up]) for test in tests]


def _opened(name: str, otherwise: ast.stmt) -> ast.stmt:
    """Take the value of a thunk that has been evaluated."""
    taken = [py.if_(py.attribute(name, "code"), [otherwise]), py.assign(name, py.attribute(name, "held"))]
    return py.if_(is_thunk(py.load(name)), taken)


def _breaking(block: list[ast.stmt]) -> list[ast.stmt]:
    """Make each `return` leave the loop instead, with its value as the tail of the cells."""
    changed: list[ast.stmt] = []
    for statement in block:
        match statement:
            case ast.Return(ast.expr() as value):
                changed += [py.assign(_CELLS, value), py.BREAK]
            case ast.If(test, then, otherwise):
                changed.append(py.if_(test, _breaking(then), _breaking(otherwise)))
            case _:
                changed.append(statement)
    return changed
