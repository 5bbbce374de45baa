"""Cheap eagerness: finds the thunks whose code may be tried at once, as they are made.

Such code calls no function, except one in its own cycle, and only quick primitives. A try evaluates no other thunk
and takes a bounded number of steps. Where it cannot go on, it gives the thunk that it stood for. So nothing but time
can tell whether a thunk was tried. `ahead.py` emits the tries.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.operators import DIVISIONS, OPERATORS
from esther.compiler.core.optimiser.unfoldings import most_uses
from esther.compiler.core.tree import Apply, Expr, Prim
from esther.compiler.graph import components, reached
from store.encoding.objects import Ref

FIRST_STEPS, LATER_STEPS = 8, 64
"""How far a cycle runs ahead: a little at first, as often no more is wanted, and further once that is used up."""
FAILURES = frozenset({"exceptions.fail", "lists.fail_empty", "lists.fail_index"})
QUICK: dict[str, tuple[int, ...]] = {
    **dict.fromkeys([*OPERATORS, *DIVISIONS], ()),
    **{f"characters.{name}": () for name in ("from_code", "to_lower", "to_upper")},
    **{f"reals.{name}": () for name in ("absolute", "ceiling", "floor", "from_int", "round_to_even", "power", "sqrt")},
    **{f"reals.{name}": () for name in ("cos", "exp", "ln", "sin")},
    **{f"text.{name}": (0,) for name in ("ends_with", "starts_with", "to_lower", "to_upper", "trim_end", "trim_start")},
    **{f"text.{name}": (0, 1) for name in ("append", "concatenate", "contains")},
    "text.between": (2,), "text.char_at": (),
}  # fmt: skip
"""The primitives that take next to no time, if the strings at these positions are short. Some may fail."""


class Speculation:
    """Answers for one program, whose closures are converted."""

    def __init__(self, program: Program) -> None:
        self.program = program
        uses = {number: self._uses(code.body) for number, code in program.codes.items()}
        cycles = [each for each in components(uses, uses.__getitem__) if len(each) > 1 or each[0] in uses[each[0]]]
        self.cycle = {number: cycle[0] for cycle in cycles for number in cycle}
        functions = [number for number in range(program.members) if program.codes[number].parameters]
        self._repeated = reached([*functions, *self.cycle], uses.__getitem__)
        self._can_try: dict[int, bool] = {}

    def tries(self, maker: int, number: int) -> bool:
        """Whether a code tries a thunk of another. One that runs once would not repay the compiling."""
        if number in self.cycle:
            return self.cycle.get(maker) == self.cycle[number] and self._is_worth_trying(number)
        has_one_maker = self.program.source_of[number] < 0  # Tries of shared code could multiply.
        return has_one_maker and maker in self._repeated and self._is_worth_trying(number)

    def can_finish(self, number: int, result: Expr) -> bool:
        """Whether a try of a code goes on to one of its results, rather than give up there."""
        if not isinstance(result, Apply) or not isinstance(result.function, Ref):
            return self._is_quick(result) and not _fails(result)
        if (callee := self.program.local(result.function)) is None or number not in self.cycle:
            return False
        convention = self.program.convention(result.function)
        if not convention or convention.arity != len(result.arguments) or self.cycle.get(callee) != self.cycle[number]:
            return False
        return self._are_quick(result.arguments, convention.needs) and self._decides_quickly(self._body(callee))

    def branching(self, number: int) -> int:
        """Return the most tries in its cycle that one turn of a code starts. They share the steps that are left."""

        def is_in_cycle(expr: Expr) -> bool:
            callee = self.program.local(expr) if isinstance(expr, Ref) else None
            return callee is not None and self.cycle.get(callee) == self.cycle[number]

        return most_uses(is_in_cycle, self._body(number))

    def _body(self, number: int) -> Expr:
        return self.program.codes[number].body

    def _uses(self, body: Expr) -> list[int]:
        numbers = [self.program.local(node) for node in core.walk(body) if isinstance(node, Ref)]
        return [number for number in numbers if number is not None]

    def _is_worth_trying(self, number: int) -> bool:
        if number not in self._can_try:
            body = self._body(number)
            results = [leaf for leaf in core.leaves(body) if not isinstance(leaf, core.Fail)]
            is_quick = self._decides_quickly(body)
            self._can_try[number] = is_quick and any(self.can_finish(number, each) for each in results)
        return self._can_try[number]

    def _decides_quickly(self, expr: Expr) -> bool:
        """Whether all that comes before its results is quick."""
        if isinstance(expr, core.Force | core.If | core.Case) and not self._is_quick(core.children(expr)[0]):
            return False
        return False not in [self._decides_quickly(tail) for tail in core.tails(expr)]

    def _is_quick(self, expr: Expr) -> bool:
        match expr:
            case Apply(Prim(name), operands):
                return name in FAILURES or (name in QUICK and self._are_quick(operands, range(len(operands))))
            case Apply() | core.TypeCode() | core.Record(reshape=core.Reshape()):
                return False
            case core.Select(record) | core.Record(base=record) if record is not None:
                return self._is_quick(record)
            case _ if core.tails(expr):
                return self._decides_quickly(expr) and False not in [self._is_quick(each) for each in core.leaves(expr)]
        return True

    def _are_quick(self, arguments: Sequence[Expr], positions: Sequence[int]) -> bool:
        return False not in [self._is_quick(arguments[at]) for at in positions]


def _fails(expr: Expr) -> bool:
    function = core.spine(expr)[0]
    return isinstance(expr, core.Mismatch) or (isinstance(function, Prim) and function.name in FAILURES)
