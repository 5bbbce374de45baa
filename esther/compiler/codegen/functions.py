"""Builds a unit's Python module: a worker, an entry, or both, for each of its functions."""

from __future__ import annotations

import ast
from collections.abc import Container, Sequence

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.emit import Emitter
from esther.compiler.codegen.liveness import clear_dead_variables, left_over
from esther.compiler.codegen.loops import as_for_loop
from esther.compiler.codegen.unit import Unit, entry_name, worker_name
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.row_loops import PRESENT_CELL, RowLoop
from store.encoding.objects import Ref

_HELD = "held"


def module_of(unit: Unit, *, with_tries: bool) -> ast.Module:
    """Generate a unit's workers, its members' entries, and the entries and tries that those need."""
    members = [number for number in range(unit.program.members) if unit.codes[number].parameters]
    functions = [_Function(unit, number).worker() for number in sorted(unit.program.called.union(members))]
    entries = tries = 0
    while entries < len(unit.entries) or (with_tries and tries < len(unit.tries)):
        wanted, entries = list(unit.entries)[entries:], len(unit.entries)
        functions += [_Function(unit, number).entry() for number in wanted]
        wanted, tries = list(unit.tries)[tries:] if with_tries else [], len(unit.tries)
        functions += [each for number in wanted for each in _tries_of(unit, number)]
    return ast.Module(functions, [])


def module_of_try(unit: Unit, number: int, defined: Container[str]) -> ast.Module:
    """Generate a try that `module_of` left out. The only entries that it can lack just call their workers."""
    tries = _tries_of(unit, number)
    entries = [_Function(unit, each).entry() for each in list(unit.entries) if entry_name(each) not in defined]
    return ast.Module([*entries, *tries], [])


def _tries_of(unit: Unit, number: int) -> list[ast.stmt]:
    """Most lines have none, and need not import this."""
    from esther.compiler.codegen.ahead import tries_of

    return tries_of(unit, number)


class _Function(Emitter):
    def worker(self) -> ast.stmt:
        self.evaluated.update(self.needed())
        body = self.body(self.code.parameters, is_here=self.unit.has_worker(unsealed(self.number)))
        return py.function(worker_name(self.number), self.code.parameters, body, has_spare=True)

    def entry(self) -> ast.stmt:
        parameters = self.code.parameters
        self.out += [py.assign(parameters, py.load(_HELD))] if parameters else []
        for name in self.needed():
            self.force(name)
        body = self.body([_HELD] if parameters else [], is_here=not self.unit.has_worker(unsealed(self.number)))
        return py.function(entry_name(self.number), [_HELD], body)

    def body(self, parameters: Sequence[str], *, is_here: bool) -> list[ast.stmt]:
        """Finish a function with the code's body, or with a call of the other function, which has it."""
        start, self.out = self.out, []
        if loop := self.unit.program.row_loops.get(self.number) if is_here else None:
            self.evaluated.remove(unread := self.code.parameters[loop.subject])
            self.force(unread)
        if is_here:
            self.result(self.code.body, None)
        else:
            self.out.append(py.return_(self.known_call(unsealed(self.number), [*map(py.load, self.code.parameters)])))
        start += [py.while_true(self.out)] if self.loops else self.out
        body = clear_dead_variables(self, parameters, self.code.parameters, start)
        match body[-1]:
            case ast.While(body=[ast.If(body=forcing), *_]) if loop:
                from esther.compiler.codegen.tables import batch_loop

                forcing.insert(-1, batch_loop(self, loop, unread, *self.turn(loop)))
        body[-1:] = as_for_loop(body[-1]) if isinstance(body[-1], ast.While) else body[-1:]
        return [py.without_traceback(body)] if self.may_recurse and self.number in self.unit.program.called else body

    def needs_at_tail(self, function: Ref) -> Sequence[int]:
        """A row loop evaluates its list when it comes round again, so that it can take a batch instead."""
        loop = self.unit.program.row_loops.get(self.number) if self.unit.local(function) == self.number else None
        return [at for at in super().needs_at_tail(function) if not loop or at != loop.subject]

    def turn(self, loop: RowLoop) -> tuple[list[ast.stmt], list[str]]:
        """Return its statements, and the variables that it may leave filled."""
        turn, looping = _Function(self.unit, self.number), [*self.code.parameters, PRESENT_CELL]
        turn.evaluated.update(self.needed(), loop.variables)
        turn.scalars.update(loop.variables)
        turn.result(loop.turn, None)
        self.may_recurse |= turn.may_recurse
        left = left_over(turn.out) - turn.scalars - {*looping}
        clear_dead_variables(turn, looping, looping, whole := [py.while_true(turn.out)])
        assert isinstance(whole[0], ast.While)
        return whole[0].body, sorted(left)
