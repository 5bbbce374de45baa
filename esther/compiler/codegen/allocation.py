"""Python for what stands in a lazy position: data, closures, thunks, and the arithmetic that is cheaper than a thunk.

Nothing here evaluates a thunk. `emit.py` builds on it for the strict positions.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.frame import Frame, is_thunk, is_unevaluated
from esther.compiler.codegen.operators import NODES, division, product
from esther.compiler.codegen.unit import FIRST_STEPS, LATER_STEPS, ahead_name
from esther.compiler.core import tree as core
from esther.compiler.core.operators import DIVISIONS, cheap_inputs, has_literal, is_total
from esther.compiler.core.tree import Apply, Expr, Lit, Prim, Var
from store.encoding.objects import Ref
from store.model import values

_DEEPEST_EXPRESSION = 40
_CONSTANTS = {constant[0]: constant for constant in (values.NIL, values.UNIT, values.NOTHING)}


class Allocator(Frame):
    is_try = False

    def each_delayed(self, exprs: Sequence[Expr]) -> list[ast.expr]:
        return [self.delayed(expr) for expr in exprs]

    def delayed(self, expr: Expr) -> ast.expr:
        """Return an expression for something in a lazy position. It evaluates nothing."""
        self.depth += 1
        python = self.allocation(expr)
        self.depth -= 1
        return python if isinstance(expr, core.Atom) else self.shallow(python)

    def allocation(self, expr: Expr) -> ast.expr:
        match expr:
            case Var(name):
                return py.load(name)
            case Ref():
                return self.unit.value(expr)
            case Lit(value):
                is_plain = type(value) in (int, float, bool, str)
                return py.constant(value) if is_plain else py.load(self.unit.constant("literal", value))
            case core.Construct(constructor, ()):
                return py.load(self.unit.constant("constant", _CONSTANTS.get(constructor) or (constructor,)))
            case core.Construct(constructor, fields):
                tag = py.load(self.unit.constant("constructor", constructor))
                return py.tuple_of([tag, *self.each_delayed(fields)])
            case core.Record(labelled):
                return py.dict_of([(name, self.delayed(value)) for name, value in labelled])
            case Apply(Ref(member=number), held):
                if missing := len(self.unit.codes[number].parameters) - len(held):
                    arguments = py.tuple_of(self.each_delayed(held))
                    return py.call("Closure", self.unit.entry(number), py.constant(missing), arguments)
                return self.arithmetic(number, held) or self.suspended(number, held)
        raise AssertionError(f"lifting left a {type(expr).__name__} in a lazy position")

    def thunk(self, number: int, held: Sequence[Expr]) -> ast.expr:
        return py.call("Thunk", self.unit.entry(number), py.tuple_of(self.each_delayed(held)))

    def suspended(self, number: int, held: Sequence[Expr]) -> ast.expr:
        """Try a thunk if that may pay. Where its list is not yet there, as in a stream, a first call is spared."""
        unit = self.unit
        if not (
            unit.program.is_optimised and unit.imports.may_run_ahead and unit.speculation.tries(self.number, number)
        ):
            return self.thunk(number, held)
        tried = self.tried(number, self.each_delayed(held))
        if (
            number not in self.unit.speculation.cycle
            or self.is_try
            or not all(isinstance(each, core.Atom) for each in held)
        ):
            return tried
        inputs = [each.name for at in self.unit.speculation.matched(number) if isinstance(each := held[at], Var)]
        waits = [is_unevaluated(name) for name in inputs if name not in self.evaluated]
        return py.if_exp(py.any_of(waits), self.thunk(number, held), tried) if waits else tried

    def tried(self, number: int, held: list[ast.expr]) -> ast.expr:
        self.unit.tries[number] = self.unit.entries[number] = None
        self.unit.cheap_calls.add(name := ahead_name(number))
        if number not in self.unit.speculation.cycle:
            return py.call(name, *held)
        is_own = self.unit.speculation.in_same_cycle(self.number, number)
        return py.call(name, self.steps() if is_own else py.constant(LATER_STEPS), *held)

    def steps(self) -> ast.expr:
        """Often only the start of a list is wanted. A path through a tree is made whole, for the next one."""
        return py.constant(FIRST_STEPS if any(map(core.is_cons, core.leaves(self.code.body))) else LATER_STEPS)

    def arithmetic(self, number: int, held: Sequence[Expr]) -> ast.expr | None:
        """Compute `n - 1` or `r.size + n` at once if its inputs turn out evaluated, so counters build no thunks."""
        code = self.unit.codes[number]
        if tuple(held) != tuple(map(Var, code.parameters)) or (inputs := cheap_inputs(code.body)) is None:
            return None
        unsure: list[Expr] = [Var(name) for name in code.parameters if name not in self.evaluated]
        unsure += [each for each in dict.fromkeys(inputs) if isinstance(each, core.Select) and each != code.body]
        tests, value = [is_thunk(self.eager(each)) for each in unsure], self.eager(code.body)
        return py.if_exp(py.any_of(tests), self.suspended(number, held), value) if tests else value

    def eager(self, expr: Expr) -> ast.expr:
        """Return something cheap as one expression, which takes its inputs as they are."""
        match expr:
            case core.Select(record, field):
                return py.item(self.eager(record), field)
            case core.If(test, then, otherwise):
                return py.if_exp(self.eager(test), self.eager(then), self.eager(otherwise))
            case Apply(Prim(name), arguments):
                return self.operation(name, arguments, self.eager)
        return self.allocation(expr)

    def allocate(self, bindings: Sequence[tuple[str, Expr]]) -> None:
        name, value = bindings[0]
        if len(bindings) == 1 and name not in core.free_variables(value):
            self.out.append(py.assign(name, python := self.delayed(value)))
            is_thunk = isinstance(python, ast.Name | ast.IfExp | ast.Call | ast.Subscript)
            self.evaluated.update([] if is_thunk else [name])
            return
        thunks = [(name, value.function, value.arguments) for name, value in bindings if isinstance(value, Apply)]
        for name, code, _ in thunks:
            assert isinstance(code, Ref)
            self.out.append(py.assign(name, self.thunk(code.member, ())))
        for name, _, held in thunks:
            self.out.append(py.set_attribute(name, "held", py.tuple_of(self.each_delayed(held))))

    def operation(self, name: str, arguments: Sequence[Expr], operand: Callable[[Expr], ast.expr]) -> ast.expr:
        operands = [operand(argument) for argument in arguments]
        may_be_huge = name == "number.multiply" and not has_literal(arguments)
        if not (cannot_fail := is_total(name, arguments)) or may_be_huge:
            operands = [each if isinstance(each, ast.Constant) else self.named(each) for each in operands]
        self.scalars.update([each.id for each in operands if isinstance(each, ast.Name)])
        if may_be_huge:
            self.scalars.add((result := self.named(product(operands, self.line))).id)
            return result
        if name not in DIVISIONS:
            return py.operation(NODES[name], operands)
        primitive = self.unit.constant("primitive", self.unit.imports.primitive(name).function)
        python = division(name, operands, primitive, self.line, is_positive=cannot_fail)
        if not cannot_fail:
            self.scalars.add((python := self.named(python)).id)
        return python

    def shallow(self, python: ast.expr) -> ast.expr:
        """Python's compiler recurses in C, so a long literal or sum is cut into pieces."""
        return self.named(python) if self.depth % _DEEPEST_EXPRESSION == _DEEPEST_EXPRESSION - 1 else python
