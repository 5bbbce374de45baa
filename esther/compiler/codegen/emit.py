"""Lifted Core to Python statements.

Every call is a statement of its own, so an expression never runs Esther code. A branch that succeeds
returns, or sets its result variable; one that ends in `Fail` just falls through to what comes next.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from itertools import takewhile

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.allocation import Allocator
from esther.compiler.codegen.operators import NODES
from esther.compiler.core import tree as core
from esther.compiler.core.operators import CLOSE_SCOPE, OPEN_SCOPE
from esther.compiler.core.tree import Apply, Expr, Prim, Var
from store.encoding.objects import Ref
from store.model import values

_SCOPING = OPEN_SCOPE, CLOSE_SCOPE


def _forced_first(expr: Expr) -> str | None:
    """Return the variable, if any, whose evaluation is the first thing that evaluating `expr` does."""
    while True:
        match expr:
            case Var(name):
                return name
            case core.Case(first) | core.If(first) | core.Else(first) | core.Force(_, first) | core.Select(first):
                expr = first
            case Apply(Prim("scalar.equal"), (first, _)):
                expr = first
            case _:
                return None


class Emitter(Allocator):
    """Emits one function. A `target` is the variable for a result, or None if the result is returned."""

    # Results

    def block(self, expr: Expr, target: str | None, first: Sequence[ast.stmt] = ()) -> list[ast.stmt]:
        with self.branching() as block:
            block += first
            self.result(expr, target)
        return block

    def result(self, expr: Expr, target: str | None) -> None:
        match expr:
            case core.Let(bindings, body):
                self.allocate(bindings)
                self.result(body, target)
            case core.Force(name, Apply(Prim(scoping), (Var(), *_)) as value, body) if scoping in _SCOPING:
                self.scope(name, value)
                self.result(body, target)
            case core.Force(name, value, body):
                self.evaluate_into(name, value)
                self.result(body, target)
            case core.If(test, then, otherwise):
                self.branch([(self.value(test), then, [])], otherwise, target)
            case core.Case():
                self.case(expr, target)
            case core.Else(first, second):
                if subject := _forced_first(first):
                    self.force(subject)
                self.out += self.block(first, target)
                self.on_failure(second, target)
            case core.Fail():
                pass
            case core.Mismatch(subjects, origin):
                facts = py.load(self.unit.constant("origin", origin)), py.tuple_of(self.each_delayed(subjects))
                outer = self.enter(expr)
                self.out.append(py.return_(self.call("mismatch", *facts)))
                self.line = outer
            case _ if target in self.taken_apart:
                self.unpack(self.value(expr), self.taken_apart[target])
            case _ if target is not None:
                self.out.append(py.assign(target, self.value(expr)))
            case Apply(Ref() as function, arguments) if len(arguments) == self.unit.convention(function).arity:
                outer = self.enter(expr)
                self.tail_call(function, self.passed(arguments, self.needs_at_tail(function)))
                self.line = outer
            case _:
                outer = self.enter(expr)
                self.out.append(py.return_(self.unforced(expr, "call")[0]))
                self.line = outer

    def on_failure(self, expr: Expr, target: str | None) -> None:
        """Emit what follows a part that may have failed. No Esther value is None."""
        if target is None:
            self.result(expr, None)
            return
        while isinstance(expr, core.Else):
            self.on_failure(expr.first, target)
            expr = expr.second
        self.out.append(py.if_(py.is_(py.load(target), py.constant(None)), self.block(expr, target)))

    def branch(
        self, cases: list[tuple[ast.expr, Expr, list[ast.stmt]]], default: Expr, target: str | None,
        first: Sequence[ast.stmt] = (),
    ) -> None:  # fmt: skip
        """Emit tests with their bodies. After a body that always returns, the rest needs no `else`."""
        if not cases:
            self.out += first
            self.result(default, target)
            return
        test, body, unpacking = cases[0]
        then, evaluated = self.block(body, target, unpacking), self.evaluated_in_block
        if target is None and not core.can_fail(body):
            self.out.append(py.if_(test, then))
            self.branch(cases[1:], default, target, first)
            return
        with self.branching() as otherwise:
            self.branch(cases[1:], default, target, first)
        self.out.append(py.if_(test, then, otherwise))
        self.evaluated |= evaluated & self.evaluated_in_block

    def case(self, expr: core.Case, target: str | None) -> None:
        if len(expr.branches) == 1 and expr.default is None and not core.has_else(expr.subject):
            self.taken_apart[whole := self.fresh()] = expr.branches[0].fields
            self.result(expr.subject, whole)
            self.result(expr.branches[0].body, target)
            return
        subject, cases = self.named(self.value(expr.subject)), []
        tag = py.item(subject, 0)
        if len(expr.branches) > 2:
            tag = self.named(tag)
            self.scalars.add(tag.id)
        for branch in sorted(expr.branches, key=lambda branch: not branch.fields):  # Data is mostly not its ends.
            wanted = py.load(self.unit.constant("constructor", branch.constructor))
            unpacking = [py.assign(["_", *branch.fields], subject)] if branch.fields else []
            cases.append((py.is_(tag, wanted), branch.body, unpacking))
        if expr.default is None:
            self.branch(cases[:-1], cases[-1][1], target, cases[-1][2])
        else:
            self.branch(cases, expr.default, target)

    def unpack(self, value: ast.expr, fields: Sequence[str]) -> None:
        """A tuple that is written out, as an action's result is, need not be made."""
        if isinstance(value, ast.Tuple):
            self.out += map(py.assign, fields, value.elts[1:])
            parts = zip(fields, value.elts[1:], strict=True)
            self.evaluated.update([name for name, part in parts if self.is_evaluated(part)])
        elif fields:
            self.out.append(py.assign(["_", *fields], self.named(value)))

    def needs_at_tail(self, function: Ref) -> Sequence[int]:
        return self.unit.convention(function).needs

    def tail_call(self, function: Ref, arguments: list[ast.expr]) -> None:
        number = self.unit.local(function)
        if number == self.number:
            self.loop(arguments)
        elif number is not None and self.unit.in_same_cycle(self.number, number):
            self.out.append(py.return_(py.call("Thunk", self.unit.entry(number), py.tuple_of(arguments))))
        else:
            self.out.append(py.return_(self.known_call(function, arguments)))

    def loop(self, arguments: list[ast.expr]) -> None:
        pairs = zip(self.code.parameters, arguments, strict=True)
        changes = {name: new for name, new in pairs if not (isinstance(new, ast.Name) and new.id == name)}
        self.out += [*py.parallel_assign(changes), py.CONTINUE]
        self.loops = True

    def known_call(self, function: Ref, arguments: list[ast.expr]) -> ast.expr:
        name = self.unit.function(function)
        if not self.unit.has_worker(function):
            return self.call(name, py.tuple_of(arguments))
        self.unit.workers.add(name)
        return self.call(name, *arguments)

    def passed(self, arguments: Sequence[Expr], needs: Sequence[int]) -> list[ast.expr]:
        ready = {at: self.value(arguments[at]) for at in needs}
        return [ready.get(at) or self.delayed(argument) for at, argument in enumerate(arguments)]

    # Values

    def value(self, expr: Expr) -> ast.expr:
        """Emit what evaluates `expr`, and return an expression for the value."""
        if isinstance(expr, Var):
            return self.force(expr.name)
        if core.tails(expr) or isinstance(expr, core.Mismatch):
            self.out.append(py.assign(target := self.fresh(), py.constant(None)))
            self.result(expr, target)
            self.evaluated.add(target)
            return py.load(target)
        outer, self.depth = self.enter(expr), self.depth + 1
        python, is_evaluated = self.unforced(expr, "apply")
        python = python if is_evaluated else self.forced(python)
        self.line, self.depth = outer, self.depth - 1
        return self.named(python) if isinstance(python, ast.Call) else self.shallow(python)

    def evaluate_into(self, name: str, expr: Expr) -> None:
        outer = self.enter(expr)
        if isinstance(expr, Apply | core.Select):
            python, is_evaluated = self.unforced(expr, "apply")
        else:
            python, is_evaluated = self.value(expr), True
        self.out.append(py.assign(name, python))
        self.scalars.update([name] if isinstance(python, ast.BinOp) else [])
        self.evaluated.update([name] if is_evaluated else [])
        self.force(name)
        self.line = outer

    def scope(self, name: str, call: Apply) -> None:
        """Steps that start with one world share their mark, and one that returns its world has nothing to close."""
        first, last = call.arguments[0], call.arguments[-1]
        if call.function == Prim(OPEN_SCOPE):
            earlier = [mark for mark in self.open_marks if self.worlds[mark] == first and mark in self.evaluated]
            self.evaluate_into(name, Var(earlier[0])) if earlier else self.open_scope(name, call)
            self.worlds[name] = first
            self.open_marks.append(name)
            self.scalars.add(name)
            return
        self.open_marks.clear()
        if not (isinstance(first, Var) and first.name in self.worlds and isinstance(last, Var)):
            self.evaluate_into(name, call)
            return
        has_acted = py.operation(ast.IsNot(), [self.value(last), self.value(self.worlds[first.name])])
        with self.branching() as closing:
            self.evaluate_into(name, call)
        self.out += [py.assign(name, py.constant(True)), py.if_(has_acted, closing)]
        self.evaluated.add(name)
        self.scalars.add(name)

    def open_scope(self, name: str, call: Apply) -> None:
        """Every step of a `do` starts so, and only a spent world needs the primitive."""
        context = self.named(self.value(call.arguments[0])).id, "context"
        with self.branching() as spent:
            self.evaluate_into(name, call)
        sources = py.attribute(*context, "scopes", "innermost", "sources")
        is_spent = py.is_(py.attribute(*context), py.constant(None))
        self.out.append(py.if_(is_spent, spent, [py.assign(name, py.call("len", sources))]))
        self.evaluated.add(name)

    def unforced(self, expr: Expr, applier: str) -> tuple[ast.expr, bool]:
        """Return an expression, perhaps a call, whose value is that of `expr`, and whether that cannot be a thunk."""
        match expr:
            case Apply(Prim(name), arguments):
                return self.primitive(name, arguments)
            case Apply(Ref() as function, arguments) if (
                arity := self.unit.convention(function).arity
            ) or not function.digest:
                if len(arguments) < arity and self.unit.local(function) is not None:
                    return self.delayed(expr), True
                if len(arguments) == arity:
                    number = self.unit.local(function)
                    self.may_recurse |= number is not None
                    passed = self.passed(arguments, self.unit.convention(function).needs)
                    return self.known_call(function, passed), number in self.unit.returns_whnf
                if len(arguments) < arity:
                    return self.unknown_call(applier, self.unit.value(function), arguments)
                return self.unknown_call(applier, self.value(Apply(function, arguments[:arity])), arguments[arity:])
            case Apply(Var() | Ref() as unknown, arguments):
                return self.unknown_call(applier, self.delayed(unknown), arguments)
            case Apply(computed, arguments):
                return self.unknown_call(applier, self.value(computed), arguments)
            case core.Select(record, field):
                return py.item(self.value(record), field), False
            case core.Record(fields, base, _, core.Reshape() as reshape) if base is not None:
                return self.reshaped(self.named(self.value(base)), fields, reshape), True
            case core.Record(fields, base) if base is not None:
                original = self.value(base)
                return py.dict_of([(name, self.delayed(value)) for name, value in fields], original), True
            case core.TypeCode(type_, arguments):
                code = py.load(self.unit.constant("type", type_))
                from store.model.matching import fill

                self.unit.constants["fill"] = fill
                return py.call("fill", code, py.tuple_of([self.value(argument) for argument in arguments])), True
        return self.delayed(expr), not isinstance(expr, Var | Ref)

    def reshaped(self, base: ast.expr, fields: Sequence[tuple[str, Expr]], reshape: core.Reshape) -> ast.expr:
        """The verifier cannot see that a row variable lacks a field, so this looks before it adds one."""
        for name in [py.constant(name) for name, _ in fields if name not in reshape.dropped]:
            self.out.append(py.if_(py.operation(ast.In(), [name, base]), [py.return_(self.call("twice", name))]))
        leading = len(list(takewhile(lambda field: field[0] not in reshape.dropped, fields[: reshape.leading])))
        made = py.dict_of([(name, self.delayed(value)) for name, value in fields], base, leading)
        gone = [py.constant(name) for name in reshape.dropped if name not in dict(fields)]
        return py.call("without", made, py.tuple_of(gone)) if gone else made

    def unknown_call(self, applier: str, function: ast.expr, arguments: Sequence[Expr]) -> tuple[ast.expr, bool]:
        self.may_recurse |= applier == "apply"
        return self.call(applier, function, py.tuple_of(self.each_delayed(arguments))), applier == "apply"

    def primitive(self, name: str, arguments: Sequence[Expr]) -> tuple[ast.expr, bool]:
        if name in NODES:
            return self.operation(name, arguments, self.value), True
        primitive = self.unit.imports.primitive(name)
        function = self.unit.constant("primitive", primitive.function)
        operands = self.passed(arguments, primitive.needs)
        if name.startswith("tables."):
            from esther.compiler.codegen.tables import in_line

            if quick := in_line(self, name, function, operands):
                return quick, True
        flat = [operands[at] for at in primitive.flat]
        self.scalars.update([operand.id for operand in flat if isinstance(operand, ast.Name)])
        self.unit.cheap_calls.update([function] if len(flat) == len(operands) else [])
        if not primitive.is_action:
            linker = [py.load(self.unit.constant("linker", self.unit.imports))] if primitive.takes_linker else []
            return self.call(function, *linker, *operands), primitive.gives_flat
        context = self.named(self.call("spend", operands.pop())).id
        outcome = self.named(self.call(function, py.load(context), *operands))
        result = self.delayed(core.Construct(values.UNIT[0])) if primitive.gives_unit else outcome
        pair = py.load(self.unit.constant("constructor", values.PAIR))
        return py.tuple_of([pair, result, py.call("World", py.load(context))]), True
