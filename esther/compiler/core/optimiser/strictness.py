"""Strictness analysis: finds what each function evaluates first, so that its callers can pass that without a thunk.

The usual analysis asks whether a value is needed at all, and so may change which of two failures is met. This
one asks in what order values are needed, and stops at the first step that could fail or act. So it moves an
evaluation only across arithmetic, allocation, and turns of a loop that does nothing else.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from enum import Enum, auto
from itertools import count, takewhile

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.operators import OPEN_SCOPE, Convention, is_cheap, is_total
from esther.compiler.core.tree import Apply, Branch, Case, Expr, Force, Lambda, Let, Prim, Var
from esther.compiler.graph import components, reached
from store.encoding.objects import Ref

_LONGEST_DEMAND = 12


class _Then(Enum):
    DONE = auto()
    """Nothing else happens that could be noticed."""
    UNKNOWN = auto()
    LOOPS = auto()
    """It calls a function whose demand is still being computed, and which may therefore need anything."""


class _Demand(Struct, frozen=True):
    """The variables that an expression evaluates first, in order, and what it does then."""

    names: tuple[str, ...]
    then: _Then

    def before(self, later: _Demand) -> _Demand:
        if self.then is not _Then.DONE or later is _NOTHING:
            return self
        names = self.names + tuple([name for name in later.names if name not in self.names])
        return _Demand(names, later.then) if len(names) <= _LONGEST_DEMAND else _Demand(self.names, _Then.UNKNOWN)

    def either(self, other: _Demand) -> _Demand:
        pairs = takewhile(lambda pair: pair[0] == pair[1], zip(self.names, other.names, strict=False))
        common = tuple([name for name, _ in pairs])
        for one, another in (self, other), (other, self):
            if one == another or (one.then is _Then.LOOPS and one.names == common):
                return another
        return _Demand(common, _Then.UNKNOWN)

    def outside(self, bound: Container[str]) -> _Demand:
        names = tuple(takewhile(lambda name: name not in bound, self.names))
        return self if len(names) == len(self.names) else _Demand(names, _Then.UNKNOWN)


_NOTHING, _UNKNOWN, _LOOPS = _Demand((), _Then.DONE), _Demand((), _Then.UNKNOWN), _Demand((), _Then.LOOPS)


def make_strict(
    program: Program, primitive: Callable[[str], Convention], foreign: Callable[[Ref], Convention | None]
) -> Program:
    """Find calling conventions, turn strict bindings into `Force`, and drop dead ones.

    `foreign` gives the convention of another group's function, which takes optimising that group too.
    """

    def callees(number: int) -> list[int]:
        refs = [node for node in core.walk(program.codes[number].body) if isinstance(node, Ref)]
        return [ref.member for ref in refs if program.local(ref) is not None]

    uses = reached(range(program.members), callees)
    analysis = _Analysis(program, primitive, foreign)
    for group in components(uses, uses.__getitem__):
        analysis.solve(group, is_recursive=len(group) > 1 or group[0] in uses[group[0]])
    conventions = analysis.conventions | {unsealed(number): analysis.convention(number) for number in uses}
    return Program(program.digest, program.members, analysis.codes, conventions, copy_calls=program.copy_calls)


class _Analysis:
    def __init__(
        self, program: Program, primitive: Callable[[str], Convention], foreign: Callable[[Ref], Convention | None]
    ) -> None:
        self.program, self.primitive, self.foreign = program, primitive, foreign
        self.codes: dict[int, Lambda] = {}
        self.demands: dict[int, _Demand] = {}
        self.conventions: dict[Ref, Convention] = {}
        self.is_recursive = False
        self.evaluated: dict[str, None] = {}
        self.used: set[str] = set()
        self.counter = count()

    def convention(self, number: int) -> Convention:
        parameters = self.program.codes[number].parameters
        return Convention(len(parameters), tuple([parameters.index(name) for name in self.demands[number].names]))

    def solve(self, group: Sequence[int], *, is_recursive: bool) -> None:
        """Iterate to a fixed point, from the assumption that recursive calls need everything."""
        self.is_recursive, demands = is_recursive, self.demands
        demands.update(dict.fromkeys(group, _LOOPS))
        while True:
            before = [demands[number] for number in group]
            for number in group:
                code = self.program.codes[number]
                self.evaluated, self.used = {}, set()
                body, demand = self.visit(code.body, _UNKNOWN, is_tail=True)
                self.codes[number] = Lambda(code.parameters, body)
                if is_recursive and demand.then is _Then.DONE:
                    demand = _Demand(demand.names, _Then.UNKNOWN)
                demands[number] = demands[number].either(demand)
            if not is_recursive:
                return
            if before == [demands[number] for number in group]:
                endless = [number for number in group if demands[number].then is _Then.LOOPS]
                if not endless:
                    return
                demands.update({number: _Demand(demands[number].names, _Then.UNKNOWN) for number in endless})

    def forget_since(self, mark: int) -> None:
        while len(self.evaluated) > mark:
            self.evaluated.popitem()

    def maybe(self, expr: Expr, on_fail: _Demand = _UNKNOWN, is_tail: bool = True) -> tuple[Expr, _Demand]:
        """Visit what may not be evaluated: a branch, or something in a lazy position."""
        mark = len(self.evaluated)
        result = self.visit(expr, on_fail, is_tail)
        self.forget_since(mark)
        return result

    def delayed(self, expr: Expr) -> Expr:
        if isinstance(expr, Var):
            self.used.add(expr.name)
            return expr
        return self.maybe(expr)[0]

    def visit(self, expr: Expr, on_fail: _Demand = _UNKNOWN, is_tail: bool = False) -> tuple[Expr, _Demand]:
        match expr:
            case Var(name):
                self.used.add(name)
                if name in self.evaluated:
                    return expr, _NOTHING
                if is_tail and not self.is_recursive:  # Returning a thunk is a tail call, and must stay one.
                    return expr, _UNKNOWN
                self.evaluated[name] = None
                return expr, _Demand((name,), _Then.DONE)
            case core.Lit():
                return expr, _NOTHING
            case Apply():
                return self.call(expr)
            case core.If(test, then, otherwise):
                test, first = self.visit(test)
                (then, one), (otherwise, other) = [self.maybe(each, on_fail, is_tail) for each in (then, otherwise)]
                return core.If(test, then, otherwise), first.before(one.either(other))
            case Case():
                return self.case(expr, on_fail, is_tail)
            case Let():
                return self.let(expr, on_fail, is_tail)
            case Force():
                return self.force(expr, on_fail, is_tail)
            case core.Else(attempt, fallback):
                fallback, later = self.maybe(fallback, on_fail, is_tail)
                attempt, demand = self.maybe(attempt, later, is_tail)
                return core.Else(attempt, fallback), demand
            case core.Fail():
                names = [each for each in on_fail.names if each not in self.evaluated]
                return expr, _Demand(tuple(names), on_fail.then)
            case core.Select(record, field):
                record, first = self.visit(record)
                return core.Select(record, field, expr.of), first.before(_UNKNOWN)
            case core.Construct() | core.Record(_, None):
                return core.map_children(expr, self.delayed), _NOTHING
        return core.map_children(expr, self.delayed), _UNKNOWN

    def call(self, expr: Apply) -> tuple[Expr, _Demand]:
        function, arguments, demand = expr.function, list(expr.arguments), _NOTHING
        convention, last = None, _UNKNOWN
        if isinstance(function, Prim):
            convention, last = (
                self.primitive(function.name),
                _NOTHING if is_total(function.name, arguments) else _UNKNOWN,
            )
        elif not isinstance(function, Ref):
            function, demand = self.visit(function)
        elif (number := self.program.local(function)) is not None:
            convention = self.convention(number)
            last = _Demand((), self.demands[number].then) if convention.arity == len(arguments) else _UNKNOWN
        elif self.is_recursive and (convention := self.foreign(function)):  # Only a loop repays optimising the callee.
            self.conventions[function] = convention
        if convention and len(arguments) < convention.arity:
            convention, last = None, _NOTHING
        needs = convention.needs if convention else ()
        for at in needs:
            arguments[at], own = self.visit(arguments[at])
            demand = demand.before(own)
        passed = [each if at in needs else self.delayed(each) for at, each in enumerate(arguments)]
        return Apply(function, tuple(passed), expr.stack), demand.before(last)

    def case(self, expr: Case, on_fail: _Demand, is_tail: bool) -> tuple[Expr, _Demand]:
        subject, first = self.visit(expr.subject)
        default, later = (None, _LOOPS) if expr.default is None else self.maybe(expr.default, on_fail, is_tail)
        branches = []
        for branch in expr.branches:
            body, own = self.maybe(branch.body, on_fail, is_tail)
            branches.append(Branch(branch.constructor, branch.fields, body))
            later = later.either(own.outside(branch.fields))
        return Case(subject, tuple(branches), default, expr.of), first.before(later)

    def force(self, expr: Force, on_fail: _Demand, is_tail: bool) -> tuple[Expr, _Demand]:
        value, first = self.visit(expr.value)
        self.evaluated[expr.name] = None
        body, later = self.visit(expr.body, on_fail, is_tail)
        if isinstance(value, Apply) and value.function == Prim(OPEN_SCOPE) and expr.name not in self.used:
            value = value.arguments[0]
        return Force(expr.name, value, body), first.before(later)

    def let(self, expr: Let, on_fail: _Demand, is_tail: bool) -> tuple[Expr, _Demand]:
        names, (name, value) = core.binders(expr), expr.bindings[0]
        if len(names) == 1 and is_cheap(value) and all(each in self.evaluated for each in core.free_variables(value)):
            return self.visit(Force(name, value, expr.body), on_fail, is_tail)
        body, demand = self.maybe(expr.body, on_fail, is_tail)
        if self.used.isdisjoint(names):
            return body, demand
        if name not in demand.names or core.is_recursive(expr):
            bindings = tuple([(name, self.delayed(value)) for name, value in expr.bindings])
            return Let(bindings, body), demand.outside(names)
        at = demand.names.index(name)
        self.evaluated.update(dict.fromkeys(demand.names[:at]))
        value, own = self.visit(value)
        earlier, later = _Demand(demand.names[:at], _Then.DONE), _Demand(demand.names[at + 1 :], demand.then)
        body = Force(name, value, body)
        for forced in reversed(earlier.names):
            body = Force(f"s{next(self.counter)}", Var(forced), body)
        return body, earlier.before(own).before(later)
