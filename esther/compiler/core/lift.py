"""Lambda lifting: every function becomes a closed definition of its own, which takes what it captured first.

Afterwards `Lambda` stands only at the top, and each `Let` is one recursive group of values.
"""

from __future__ import annotations

from collections.abc import Sequence

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Apply, Expr, Lambda, Let, Lit, Var
from esther.compiler.graph import components
from store.encoding.objects import Ref

_MOST_CAPTURED = 24
"""A function that captures more is made into a closure, and its callers capture that instead of all that it holds."""


class Functions(Struct):
    """A group's members, of which a constant has no parameters, and then the functions that were inside them."""

    codes: list[Lambda]
    anonymous: set[int]


def lift(members: Sequence[Expr], digest: bytes = b"") -> Functions:
    """The new functions are referred to by this digest and their number."""
    tops = [member if isinstance(member, Lambda) else Lambda((), member) for member in members]
    functions = Functions(list(tops), set())
    for number, top in enumerate(tops):
        functions.codes[number] = _Lifter(functions, digest).closed(top)[0]
    return functions


class FreeVariables:
    """The base of a pass that closes functions over their free variables."""

    def __init__(self) -> None:
        self.bound: set[str] = set()
        self.captured: dict[str, None] = {}

    def visit(self, expr: Expr) -> Expr:
        raise NotImplementedError

    def closed(self, function: Lambda) -> tuple[Lambda, tuple[str, ...]]:
        """Return closed code, and the variables that it takes before its own parameters."""
        outer = self.bound, self.captured
        self.bound, self.captured = set(function.parameters), {}
        body = self.visit(function.body)
        captured = tuple(self.captured)
        self.bound, self.captured = outer
        return Lambda((*captured, *function.parameters), body), captured


class _Lifter(FreeVariables):
    def __init__(self, functions: Functions, digest: bytes) -> None:
        super().__init__()
        self.codes, self.anonymous, self.digest = functions.codes, functions.anonymous, digest
        self.named: dict[str, tuple[Ref, Sequence[str]]] = {}
        """For each local function, its code and what it captures."""

    def use(self, name: str) -> Expr:
        if name in self.named:
            return self.closure(*self.named[name])
        if name not in self.bound:
            self.captured[name] = None
        return Var(name)

    def closure(self, code: Ref, captured: Sequence[str]) -> Expr:
        return core.apply(code, [self.use(name) for name in captured])

    def visit(self, expr: Expr) -> Expr:
        if isinstance(expr, Var):
            return self.use(expr.name)
        if isinstance(expr, Apply):
            return core.apply(self.visit(expr.function), [self.visit(each) for each in expr.arguments], expr.stack)
        if isinstance(expr, core.Atom):
            return expr
        if isinstance(expr, Lambda):
            code, captured = self.closed(expr)
            self.anonymous.add(len(self.codes))
            self.codes.append(code)
            return self.closure(Ref(self.digest, len(self.codes) - 1), captured)
        if isinstance(expr, Let):
            return self.let(expr)
        self.bound.update(core.binders(expr))
        return core.map_children(expr, self.visit)

    def let(self, expr: Let) -> Expr:
        values, groups = dict(expr.bindings), []
        for names in components(values, lambda name: core.free_variables(values[name]) if len(values) > 1 else ()):
            functions = [(name, value) for name in names if isinstance(value := values[name], Lambda)]
            others = [name for name in names if not isinstance(values[name], Lambda)]
            self.bound.update(others)
            closures = self.lift_functions(functions) if functions else []
            if closures or others:
                groups.append((*closures, *[(name, self.visit(values[name])) for name in others]))
        return core.lets(groups, self.visit(expr.body))

    def lift_functions(self, functions: list[tuple[str, Lambda]]) -> list[tuple[str, Expr]]:
        """Lift functions that call each other. Return the closures to bind, if they capture too much to pass on."""
        if len(needed := self.needed_by(functions)) <= _MOST_CAPTURED:
            self.lift_group(functions, needed)
            return []
        self.bound.update([name for name, _ in functions])
        closures = []
        for name, function in functions:
            self.lift_group([(name, function)], self.needed_by([(name, function)]))
            closures.append((name, self.closure(*self.named.pop(name))))
        return closures

    def needed_by(self, functions: list[tuple[str, Lambda]]) -> tuple[str, ...]:
        needed: dict[str, None] = {}
        for name in core.free_variables(Let(tuple(functions), Lit(0))):
            needed |= dict.fromkeys(self.named[name][1] if name in self.named else [name])
        return tuple(needed)

    def lift_group(self, functions: list[tuple[str, Lambda]], needed: tuple[str, ...]) -> None:
        """Functions that call each other all take every variable that any of them needs."""
        first = len(self.codes)
        for name, function in functions:
            self.named[name] = Ref(self.digest, len(self.codes)), needed
            self.codes.append(Lambda((*needed, *function.parameters), function.body))
        for number in range(first, first + len(functions)):
            self.codes[number] = self.closed(self.codes[number])[0]
