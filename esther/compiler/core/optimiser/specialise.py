"""Call-pattern specialisation and list fusion.

A *call pattern* is a call with a hole for each unknown argument. Known arguments are dictionaries, functions, and calls
that produce a list which the callee only walks. Extra arguments, such as an action's world, count too. Each pattern
gets one copy of the function, which takes the holes as its parameters. When a copy's body reaches its own pattern
again, the result is a loop with no dictionary, closure or list in it. So fusion needs no pass of its own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import count, repeat

from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.operators import CALL_LAST_ONCE
from esther.compiler.core.optimiser.simplify import Simplifier
from esther.compiler.core.optimiser.unfoldings import Unfolding, Unfoldings
from esther.compiler.core.tree import Apply, Construct, Expr, Lambda, Prim, Stack, Var
from store.encoding.objects import Ref
from store.model.values import UNIT

_FUEL, _FUEL_PER_NODE = 6000, 8
_DEEPEST_PATTERN = 12
_SMALL_STEP = 40
_Symbols = Counter[Ref | Prim | None]


class _Detail(IntEnum):
    """How much of its arguments a pattern keeps."""

    NOTHING = 0
    INSTANCES = 1
    FUNCTIONS = 2
    LISTS = 3


def specialise(digest: bytes, unfoldings: Unfoldings) -> Program:
    """Return the group's members, and all the copies that they lead to."""
    members = [each for each in unfoldings.group(digest) if not each.is_hidden]
    own_size = sum([each.size for each in unfoldings.group(digest)])
    specialiser = _Specialiser(Simplifier(unfoldings, _FUEL + _FUEL_PER_NODE * own_size), len(members))
    for number, member in enumerate(members):
        specialiser.member(number, member)
    for number, (pattern, holes, history) in enumerate(specialiser.wanted, len(members)):
        specialiser.copy(number, pattern, holes, history)
    _inline_tail_calls(specialiser.codes, len(members), specialiser.simplifier)
    return Program(digest, len(members), specialiser.codes, copy_calls=specialiser.calls)


class _Specialiser:
    def __init__(self, simplifier: Simplifier, members: int) -> None:
        self.simplifier, self.unfoldings, self.members = simplifier, simplifier.unfoldings, members
        self.codes: dict[int, Lambda] = {}
        self.copies: dict[Expr, Ref] = {}
        self.calls: list[core.CopyCall] = []
        self.wanted: list[tuple[Apply, int, tuple[Apply, ...]]] = []
        self.history: tuple[Apply, ...] = ()
        """The patterns whose copies led to the one that is being made."""

    def member(self, number: int, unfolding: Unfolding) -> None:
        simplifier = self.simplifier
        simplifier.is_in_loop = bool(unfolding.cycle)
        names = tuple([simplifier.fresh() for _ in unfolding.parameters])
        self.codes[number] = Lambda(names, self.visit(simplifier.inline(unfolding, [*map(Var, names)], ())))

    def copy(self, number: int, pattern: Apply, holes: int, history: tuple[Apply, ...]) -> None:
        simplifier, unfolding = self.simplifier, self.unfoldings.get(pattern.function)
        assert unfolding
        self.history = history
        simplifier.is_in_loop, simplifier.is_fusing = bool(unfolding.cycle), True
        names = tuple([f"h{hole}" for hole in range(max(1, holes))])
        call = _with_stacks(pattern, ((core.CopyStart(number, position),) for position in count()))
        self.codes[number] = Lambda(names, self.visit(simplifier.unfold(call)))

    def visit(self, expr: Expr, *, is_called_once: bool = False) -> Expr:
        if isinstance(expr, Var):
            return expr
        (function, arguments), stack = core.spine(expr), core.stack_of(expr)
        if isinstance(function, Prim) and function.name in CALL_LAST_ONCE and self.unfoldings.missing(expr) == 0:
            given = [*map(self.visit, arguments[:-1]), self.visit(arguments[-1], is_called_once=True)]
            return Apply(function, tuple(given), stack)
        unfolding = self.unfoldings.get(function)
        if not unfolding or not unfolding.parameters:
            return core.map_children(expr, self.visit)
        missing = max(0, len(unfolding.parameters) - len(arguments))
        is_called = is_called_once or not missing
        detail = _Detail.LISTS if is_called else _Detail.FUNCTIONS if unfolding.is_hidden else _Detail.INSTANCES
        while True:
            holes: list[Expr] = []
            kept = self.patterns(unfolding, arguments, detail, holes, _DEEPEST_PATTERN)
            is_plain = all(isinstance(each, Var) for each in kept)
            if not detail or (is_plain and len(arguments) <= len(unfolding.parameters)):
                return self.plain(unfolding, arguments, stack)
            call = Apply(function, (*kept, *[Var(f"h{len(holes) + at}") for at in range(missing)]), stack)
            pattern = _with_stacks(call, repeat(()))
            if pattern in self.copies or (unfolding.size <= self.simplifier.fuel and not self.grows(pattern)):
                given = [self.visit(hole) for hole in holes] if holes or missing else [Construct(UNIT[0])]
                stacks = [node.stack or stack for node in core.walk(call) if isinstance(node, Apply)]
                return self.call_of(self.copy_for(pattern, len(holes) + missing), given, stacks)
            detail = _Detail(detail - 1)

    def plain(self, unfolding: Unfolding, arguments: Sequence[Expr], stack: Stack) -> Expr:
        """A hidden function has no code outside the optimiser, so it is copied even for unknown arguments."""
        function, arity = unfolding.ref, len(unfolding.parameters)
        if unfolding.is_hidden:
            function = self.copy_for(Apply(function, tuple([Var(f"h{at}") for at in range(arity)])), arity)
        given = [self.visit(argument) for argument in arguments]
        return self.call_of(function, given, [stack]) if unfolding.is_hidden else core.apply(function, given, stack)

    def call_of(self, copy: Ref, arguments: Sequence[Expr], stacks: Sequence[Stack]) -> Expr:
        self.calls.append(call := core.CopyCall(copy.member, tuple(stacks)))
        return core.apply(copy, arguments, (call,))

    def copy_for(self, pattern: Apply, holes: int) -> Ref:
        if pattern not in self.copies:
            self.copies[pattern] = unsealed(self.members + len(self.wanted))
            self.wanted.append((pattern, holes, (*self.history[-_DEEPEST_PATTERN:], pattern)))
            self.simplifier.fuel -= _SMALL_STEP
        return self.copies[pattern]

    def grows(self, pattern: Apply) -> bool:
        """Whether a pattern only repeats the parts of one that led to it, as an accumulating parameter would."""
        earlier = [_symbols(each) for each in self.history if each.function == pattern.function]
        own = _symbols(pattern) if earlier else _Symbols()
        return any(each.keys() == own.keys() and each.total() < own.total() for each in earlier)

    def patterns(
        self, callee: Unfolding | None, arguments: Sequence[Expr], detail: _Detail, holes: list[Expr], depth: int
    ) -> tuple[Expr, ...]:
        """Return the arguments with their unknown parts moved to `holes`."""
        unfoldings, parameters, kept = self.unfoldings, callee.parameters if callee else (), list[Expr]()
        if detail >= _Detail.FUNCTIONS and depth and callee and unfoldings.accumulates(callee, arguments):
            return self.inside(arguments[0], _Detail.FUNCTIONS, holes, depth - 1), _hole(arguments[1], holes)
        for at, argument in enumerate(arguments):
            is_used = not callee or at >= len(parameters) or parameters[at] in callee.mentions
            if isinstance(argument, Var) or not depth or not is_used:
                kept.append(_hole(argument, holes))
            elif detail >= _Detail.INSTANCES and unfoldings.is_dictionary(argument):
                kept.append(self.inside(argument, _Detail.FUNCTIONS, holes, depth - 1))
            elif detail >= _Detail.FUNCTIONS and unfoldings.is_closure(argument):
                kept.append(self.inside(argument, _Detail.FUNCTIONS, holes, depth - 1))  # It may be called twice.
            elif detail == _Detail.LISTS and callee and at < len(parameters) and unfoldings.is_producer(argument):
                is_fused = unfoldings.consumes(callee, at)
                kept.append(self.inside(argument, detail, holes, depth - 1) if is_fused else _hole(argument, holes))
            else:
                kept.append(_hole(argument, holes))
        return tuple(kept)

    def inside(self, known: Expr, detail: _Detail, holes: list[Expr], depth: int) -> Expr:
        match known:
            case Apply(function, arguments, stack):
                callee = self.unfoldings.get(function)
                return Apply(function, self.patterns(callee, arguments, detail, holes, depth), stack)
            case Construct(cell, (head, tail)):
                return Construct(cell, (_hole(head, holes), self.inside(tail, detail, holes, depth)))
        return core.map_children(known, lambda method: self.inside(method, detail, holes, depth))


def _hole(unknown: Expr, holes: list[Expr]) -> Var:
    holes.append(unknown)
    return Var(f"h{len(holes) - 1}")


def _with_stacks(pattern: Apply, stacks: Iterator[Stack]) -> Apply:
    """Give the calls these stacks, in the order of `walk`. A pattern has none, so that all its uses share one copy."""

    def part(expr: Expr) -> Expr:
        return _with_stacks(expr, stacks) if isinstance(expr, Apply) else core.map_children(expr, part)

    stack = next(stacks)
    return Apply(pattern.function, tuple([part(each) for each in pattern.arguments]), stack)


def _symbols(pattern: Expr) -> _Symbols:
    return Counter([node if isinstance(node, Ref | Prim) else None for node in core.walk(pattern)])


def _inline_tail_calls(codes: dict[int, Lambda], members: int, simplifier: Simplifier) -> None:
    """One turn of a fused loop may be several copies that end by calling each other. Make them one."""
    simplifier.is_fusing = False
    callers: dict[int, Counter[int]] = {number: Counter() for number in codes}

    def note(caller: int, change: int) -> None:
        for node in core.walk(codes[caller].body):
            if isinstance(node, Ref) and not node.digest:
                callers[node.member][caller] += change

    for number in codes if len(codes) > members else ():
        note(number, 1)
    for number in range(len(codes) - 1, members - 1, -1):
        uses = +callers[number]
        tail_callers = [each for each in uses if any(_calls(leaf, number) for leaf in core.leaves(codes[each].body))]
        if number in uses or not tail_callers:
            continue
        step = Unfolding(unsealed(number), codes[number])
        if step.size > (_SMALL_STEP * 10 if uses.total() == 1 else _SMALL_STEP) or step.size > simplifier.fuel:
            continue

        def inlined(leaf: Expr, step: Unfolding = step) -> Expr:
            arguments = core.spine(leaf)[1]
            if not _calls(leaf, step.ref.member) or len(arguments) != len(step.parameters):
                return leaf
            body = simplifier.inline(step, arguments, core.stack_of(leaf))
            return leaf if _has_hidden(body, simplifier.unfoldings) else body

        for caller in tail_callers:
            note(caller, -1)
            codes[caller] = Lambda(codes[caller].parameters, core.map_leaves(codes[caller].body, inlined))
            note(caller, 1)
        if not callers[number].total():
            note(number, -1)


def _has_hidden(expr: Expr, unfoldings: Unfoldings) -> bool:
    """Inlining may expose a hidden function when it is too late to copy it."""
    return any((unfolding := unfoldings.get(node)) and unfolding.is_hidden for node in core.walk(expr))


def _calls(expr: Expr, number: int) -> bool:
    return isinstance(expr, Apply) and expr.function == unsealed(number)
