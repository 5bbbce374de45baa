"""Cheap eagerness: finds the thunks whose code may be tried at once, as they are made.

Such code calls only quick primitives, and functions that can be tried too. A try evaluates no other thunk, and takes a
bounded number of steps. Where it cannot go on, or would fail, it gives the thunk that it stood for. So no result,
effect or failure shows whether a thunk was tried. `ahead.py` emits the tries.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.operators import FAILURES, QUICK_SCALARS
from esther.compiler.core.optimiser.unfoldings import most_uses
from esther.compiler.core.tree import Apply, Expr, Prim
from esther.compiler.graph import cycles, reached
from store.encoding.objects import Ref

LOOKUPS = "maps.get", "maps.member"
"""They are quick if the key is a scalar. Comparing any other may evaluate its parts."""
DESCRIBE = "text.describe"
"""It is quick for a short Int."""
QUICK: dict[str, tuple[int, ...]] = {
    **QUICK_SCALARS, **dict.fromkeys([*LOOKUPS, DESCRIBE], ()),
    "text.split": (0, 1), "text.words": (0,), "numbers.parse": (0,), "reals.parse": (0,),
}  # fmt: skip
"""With those that give data."""


class Speculation:
    """Answers for one program, whose closures are converted. Codes go by their numbers."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._uses = uses = {number: self._used_by(code.body) for number, code in program.codes.items()}
        self.cycle = {number: cycle[0] for cycle in cycles(uses, uses.__getitem__) for number in cycle}
        functions = [number for number in range(program.members) if program.codes[number].parameters]
        self._repeated = reached([*functions, *self.cycle], uses.__getitem__)
        self._worth_trying: dict[int, bool] = {}
        self._helpers: dict[int, bool] = {}

    def tries(self, maker: int, number: int) -> bool:
        """Whether a code tries a thunk of another. One that runs once would not repay the compiling."""
        is_bounded = maker in self._repeated and (self._is_part(maker, number) or self._is_helper(number))
        return is_bounded and self._is_worth_trying(number)

    def in_same_cycle(self, one: int, other: int) -> bool:
        return one in self.cycle and self.cycle.get(other) == self.cycle[one]

    def can_finish(self, number: int, result: Expr) -> bool:
        """Whether a try of a code goes on to one of its results, rather than give up there."""
        if (callee := self.program.callee(result)) is not None and self.in_same_cycle(number, callee):
            return self._passes_quickly(number, result) and self._decides_quickly(callee, self._body(callee))
        return not _fails(result) and self._is_quick(number, result)

    def branching(self, number: int) -> int:
        """Return the most tries in its cycle that one turn of a code starts. They share the steps that are left."""

        def is_in_cycle(expr: Expr) -> bool:
            callee = self.program.local(expr) if isinstance(expr, Ref) else None
            return callee is not None and self.in_same_cycle(number, callee)

        return most_uses(is_in_cycle, self._body(number))

    def matched(self, number: int) -> list[int]:
        """Return the positions of the parameters that a code matches on."""
        subjects = [node.subject for node in core.walk(self._body(number)) if isinstance(node, core.Case)]
        return [at for at, name in enumerate(self.program.codes[number].parameters) if core.Var(name) in subjects]

    def _body(self, number: int) -> Expr:
        return self.program.codes[number].body

    def _used_by(self, body: Expr) -> list[int]:
        """No try gets as far as the message of a failure."""
        found, pending = list[int](), [body]
        while pending:
            if isinstance(expr := pending.pop(), Ref):
                found += [] if (number := self.program.local(expr)) is None else [number]
            elif not isinstance(expr, core.Atom) and not _fails(expr):
                pending += core.children(expr)
        return found

    def _is_part(self, user: int, number: int) -> bool:
        """Whether a code is in the cycle of its user, or is an expression that was delayed there."""
        return self.in_same_cycle(user, number) if number in self.cycle else self.program.source_of[number] < 0

    def _is_helper(self, number: int) -> bool:
        """Whether a function may be tried from outside its cycle. It calls no other, so tries do not multiply.

        A loop must be one that sums up data. One that makes a list, or only counts, seldom ends within its steps.
        """
        if number not in self._helpers:
            parts = reached([number], self._uses.__getitem__)
            is_alone = all(self._is_part(user, each) for user, used in parts.items() for each in used)
            makes_cells = any(core.is_cons(leaf) for leaf in core.leaves(self._body(number)))
            walks = any(isinstance(node, core.Case) and self._used_by(node) for node in core.walk(self._body(number)))
            is_brief = number not in self.cycle or (not makes_cells and walks and bool(self.matched(number)))
            self._helpers[number] = is_alone and is_brief
        return self._helpers[number]

    def _is_worth_trying(self, number: int) -> bool:
        if number not in self._worth_trying:
            body = self._body(number)
            results = [leaf for leaf in core.leaves(body) if not isinstance(leaf, core.Fail)]
            is_quick = self._decides_quickly(number, body)
            self._worth_trying[number] = is_quick and any(self.can_finish(number, each) for each in results)
        return self._worth_trying[number]

    def _decides_quickly(self, number: int, expr: Expr) -> bool:
        """Whether all that comes before its results is quick."""
        if isinstance(expr, core.Force | core.If | core.Case) and not self._is_quick(number, core.children(expr)[0]):
            return False
        return False not in [self._decides_quickly(number, tail) for tail in core.tails(expr)]

    def _is_quick(self, number: int, expr: Expr) -> bool:
        match expr:
            case Apply(Prim(name), operands):
                return name in FAILURES or (name in QUICK and self._are_quick(number, operands))
            case Apply():
                if (callee := self.program.callee(expr)) is None or self.in_same_cycle(number, callee):
                    return False
                return self._is_helper(callee) and self._is_worth_trying(callee) and self._passes_quickly(number, expr)
            case core.TypeCode() | core.Record(reshape=core.Reshape()):
                return False
            case core.Select(record) | core.Record(base=record) if record is not None:
                return self._is_quick(number, record)
            case _ if core.tails(expr):
                return self._decides_quickly(number, expr) and self._are_quick(number, core.leaves(expr))
        return True

    def _passes_quickly(self, number: int, call: Expr) -> bool:
        function, arguments = core.spine(call)
        convention = self.program.convention(function) if isinstance(function, Ref) else None
        return convention is not None and self._are_quick(number, [arguments[at] for at in convention.needs])

    def _are_quick(self, number: int, exprs: Sequence[Expr]) -> bool:
        return False not in [self._is_quick(number, each) for each in exprs]


def _fails(expr: Expr) -> bool:
    function = core.spine(expr)[0]
    return isinstance(expr, core.Mismatch) or (isinstance(function, Prim) and function.name in FAILURES)
