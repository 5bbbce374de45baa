"""Lambda lifting: every function and every delayed expression becomes a closed definition of its own.

The result is still Core, so a closure or thunk can be stored as that code applied to what it holds.
In it, `Lambda` stands only at the top, primitives have all their arguments, and whatever is in a lazy
position costs next to nothing: an atom, an allocation, or code of this unit applied to such things.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count

from msgspec import Struct

from esther.core import tree as core
from esther.core.seal import unsealed
from esther.core.tree import Apply, Construct, Expr, Lambda, Let, Lit, Prim, Record, Var
from store.objects import Ref

Strictness = Callable[[str], Sequence[bool]]
"""Says, for each parameter of a primitive, whether it is evaluated before the call."""


class Lifted(Struct):
    """`codes` are referred to by `unsealed` number. The group's own members come first.

    Those in `called` are functions with a name. The others are only ever entered as a closure or thunk.
    """

    codes: list[Lambda]
    called: set[int]


def lift(digest: bytes, members: Sequence[Expr], strictness: Strictness) -> Lifted:
    """Lift the simplified members of the group with this digest."""
    tops = [member for member in members if isinstance(member, Lambda)]
    lifter = _Lifter(digest, Lifted(tops, {number for number, top in enumerate(tops) if top.parameters}), strictness)
    for number, top in enumerate(list(tops)):
        lifter.functions.clear()
        tops[number] = lifter.code(top.parameters, top.body)[0]
    return lifter.unit


class _Lifter:
    def __init__(self, digest: bytes, unit: Lifted, strictness: Strictness) -> None:
        self.digest, self.unit, self.strictness = digest, unit, strictness
        self.functions: dict[str, Apply] = {}
        """For each local function, its code applied to what it captures."""
        self.bound: set[str] = set()
        self.captured: dict[str, None] = {}
        self.counter = count()

    def code(self, parameters: Sequence[str], body: Expr) -> tuple[Lambda, tuple[str, ...]]:
        """Return closed code, and the variables that it takes before its own parameters."""
        outer = self.bound, self.captured
        self.bound, self.captured = set(parameters), {}
        body = self.strict(body)
        captured = tuple(self.captured)
        self.bound, self.captured = outer
        return Lambda((*captured, *parameters), body), captured

    def suspend(self, parameters: Sequence[str], body: Expr) -> Apply:
        code, captured = self.code(parameters, body)
        self.unit.codes.append(code)
        return Apply(unsealed(len(self.unit.codes) - 1), tuple([self.use(name) for name in captured]))

    def use(self, name: str) -> Expr:
        if name in self.functions:
            function = self.functions[name]
            return Apply(function.function, tuple([self.strict(held) for held in function.arguments]))
        if name not in self.bound:
            self.captured[name] = None
        return Var(name)

    def strict(self, expr: Expr) -> Expr:
        match expr:
            case Var(name):
                return self.use(name)
            case Lambda(parameters, body):
                return self.suspend(parameters, body)
            case Prim(name):
                return self.primitive(name, ())
            case Apply(Prim(name), arguments):
                return self.primitive(name, arguments)
            case Apply(function, arguments):
                head, own = self.strict(function), tuple([self.lazy(argument) for argument in arguments])
                is_partial = isinstance(head, Apply) and len(head.arguments) < self.arity(head.function)
                return core.apply(head, own) if is_partial else Apply(head, own)
            case Construct():
                return core.map_children(expr, self.lazy)
            case Record(fields, base):
                return Record(tuple([(name, self.lazy(value)) for name, value in fields]), base and self.strict(base))
            case Let():
                return self.let(expr)
        self.bound.update(core.binders(expr))
        return core.map_children(expr, self.strict)

    def lazy(self, expr: Expr) -> Expr:
        if isinstance(expr, Var | Ref | Lit | Lambda | Construct) or (isinstance(expr, Record) and expr.base is None):
            return self.strict(expr)
        is_known = isinstance(expr, Apply) and len(expr.arguments) <= self.arity(expr.function)
        if is_known and all(isinstance(part, Var | Ref | Lit) for part in core.children(expr)):
            return self.strict(expr)
        return self.suspend((), expr)

    def arity(self, function: Expr) -> int:
        """Return how many arguments a function of this unit still takes, and 0 for any other."""
        if isinstance(function, Var) and function.name in self.functions:
            partial = self.functions[function.name]
            return self.arity(partial.function) - len(partial.arguments)
        if isinstance(function, Ref) and function.digest in (b"", self.digest):
            return len(self.unit.codes[function.member].parameters)
        return 0

    def primitive(self, name: str, arguments: Sequence[Expr]) -> Expr:
        strictness = self.strictness(name)
        if len(arguments) < len(strictness):
            names = [f"e{next(self.counter)}" for _ in strictness]
            function: Expr = self.suspend(names, Apply(Prim(name), tuple([Var(each) for each in names])))
            return core.apply(function, [self.lazy(argument) for argument in arguments])
        own = [self.strict(each) if now else self.lazy(each) for each, now in zip(arguments, strictness, strict=False)]
        function, rest = Apply(Prim(name), tuple(own)), [self.lazy(each) for each in arguments[len(own) :]]
        return Apply(function, tuple(rest)) if rest else function

    def let(self, expr: Let) -> Expr:
        """Lift one recursive group. Its values become thunks, so that they can be allocated before they are filled."""
        functions = [(name, value) for name, value in expr.bindings if isinstance(value, Lambda)]
        values = [(name, value) for name, value in expr.bindings if not isinstance(value, Lambda)]
        self.bound.update([name for name, _ in values])
        if functions:
            self.lift_functions(functions)
        if len(expr.bindings) == 1 and values and values[0][0] not in core.free_variables(values[0][1]):
            bindings = [(name, self.lazy(value)) for name, value in values]
        else:
            bindings = [(name, self.suspend((), value)) for name, value in values]
        body = self.strict(expr.body)
        return Let(tuple(bindings), body) if bindings else body

    def lift_functions(self, functions: list[tuple[str, Lambda]]) -> None:
        """Functions that call each other all take every variable that any of them needs."""
        needed: dict[str, None] = {}
        for name in core.free_variables(Let(tuple(functions), Lit(0))):
            held = core.free_variables(self.functions[name]) if name in self.functions else [name]
            needed |= dict.fromkeys(held)
        first = len(self.unit.codes)
        for name, function in functions:
            self.functions[name] = Apply(unsealed(len(self.unit.codes)), tuple([Var(each) for each in needed]))
            self.unit.called.add(len(self.unit.codes))
            self.unit.codes.append(Lambda((*needed, *function.parameters), function.body))
        for number in range(first, first + len(functions)):
            unlifted = self.unit.codes[number]
            self.unit.codes[number] = self.code(unlifted.parameters, unlifted.body)[0]
