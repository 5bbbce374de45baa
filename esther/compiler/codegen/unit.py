"""One recursive group as a Python module: its functions, and the things that they refer to.

Code number n has up to two Python functions, one of which just calls the other. `entry_n` takes one tuple,
and is what closures and thunks hold. `worker_n` takes its parameters one by one, with the strict ones
already evaluated, and is the target of direct calls. This is the worker/wrapper split. A worker also has a spare
parameter, whose argument clears the caller's variables; see `liveness.py`.
"""

from __future__ import annotations

import ast
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from esther.compiler.codegen import python_ast as py
from esther.compiler.codegen.operators import NODES
from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.operators import Convention
from esther.compiler.graph import components
from esther.runtime.primitive import Primitive
from store.encoding.objects import Ref

if TYPE_CHECKING:
    from esther.compiler.codegen.speculation import Speculation

FIRST_STEPS, LATER_STEPS = 16, 64
"""How far a cycle runs ahead: a little at first, as often no more is wanted, and further once that is used up."""


class Imports(Protocol):
    """What generated code needs to know of the world outside its group."""

    may_run_ahead: bool

    def arity(self, ref: Ref) -> int: ...

    def primitive(self, name: str) -> Primitive: ...


def entry_name(number: int) -> str:
    return f"entry_{number}"


def ahead_name(number: int) -> str:
    return f"ahead_{number}"


def worker_name(number: int) -> str:
    return f"worker_{number}"


class Unit:
    def __init__(self, program: Program, imports: Imports) -> None:
        self.program, self.codes, self.local, self.imports = program, program.codes, program.local, imports
        self.constants: dict[str, object] = {}
        self.values: dict[Ref, str] = {}
        self.foreign: dict[Ref, str] = {}
        """Functions of other groups. One is called by its worker if its convention is known, else by its entry."""
        self.cheap_calls: set[str] = set()
        """The names of primitives that are given nothing to evaluate or walk."""
        self.workers: set[str] = set()
        """The names of the workers that are called, of any group."""
        self.entries: dict[int, None] = dict.fromkeys(range(program.members))
        """The codes whose entry is wanted, in the order that they were asked for."""
        self.tries: dict[int, None] = {}
        """Likewise those that are tried ahead of need."""
        self._names: dict[Hashable, str] = {}
        self._results = {number: core.leaves(code.body) for number, code in self.codes.items()}
        callees = {
            number: [callee for result in results if (callee := program.callee(result)) is not None]
            for number, results in self._results.items()
        }
        self._cycle: dict[int, int] = {}
        self.returns_whnf: set[int] = set()
        """The functions that never return a thunk: their result is in weak head normal form."""
        for group in components(self.codes, callees.__getitem__):
            self._cycle |= dict.fromkeys(group, group[0])
            if len(group) == 1 and self._returns_whnf(group[0]):
                self.returns_whnf.add(group[0])

    @cached_property
    def speculation(self) -> Speculation:
        from esther.compiler.codegen.speculation import Speculation

        return Speculation(self.program)

    def convention(self, ref: Ref) -> Convention:
        return self.program.convention(ref) or Convention(self.imports.arity(ref))

    def has_worker(self, ref: Ref) -> bool:
        number = self.local(ref)
        return ref in self.program.conventions if number is None else number in self.program.called

    def in_same_cycle(self, caller: int, callee: int) -> bool:
        """Whether tail calls can lead from the callee to the caller. If not, a plain call takes bounded stack."""
        return self._cycle[caller] == self._cycle[callee]

    def entry(self, number: int) -> ast.Name:
        self.entries[number] = None
        return py.load(entry_name(number))

    def function(self, ref: Ref) -> str:
        """Return the name of a function's worker, or of its entry if it has none."""
        if (number := self.local(ref)) is None:
            return self.foreign.setdefault(ref, f"import_{len(self.foreign)}")
        return worker_name(number) if self.has_worker(ref) else self.entry(number).id

    def value(self, ref: Ref) -> ast.expr:
        return py.load(self.values.setdefault(ref, f"value_{len(self.values)}"))

    def constant(self, hint: str, value: object) -> str:
        name = self._names.setdefault((hint, id(value)), f"{hint}_{len(self._names)}")
        self.constants[name] = value
        return name

    def _returns_whnf(self, number: int) -> bool:
        code = self.codes[number]
        needed = [code.parameters[at] for at in self.convention(unsealed(number)).needs]
        for result in self._results[number]:
            match result:
                case core.Var(name) if name in needed:
                    pass
                case core.Apply(core.Prim(name)) if name in NODES:
                    pass
                case core.Var() | Ref() | core.Select() | core.Apply():
                    if (callee := self.program.callee(result)) != number and callee not in self.returns_whnf:
                        return False
        return True
