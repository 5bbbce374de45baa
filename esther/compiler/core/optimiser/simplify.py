"""The simplifier: instantiates an unfolding for given arguments, and evaluates what it can at compile time.

It inlines small functions, selects methods from known dictionaries, and reduces a case of a known constructor.
It works bottom-up, with a smart constructor for each form, and renames every binder.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.core import operators
from esther.compiler.core import tree as core
from esther.compiler.core.optimiser import prefixes
from esther.compiler.core.optimiser.appending import appended
from esther.compiler.core.optimiser.decision_trees import is_tiny, simplify_if
from esther.compiler.core.optimiser.unfoldings import Unfolding, Unfoldings, is_on_list
from esther.compiler.core.tree import (
    Apply,
    Atom,
    Branch,
    Case,
    Construct,
    Expr,
    Force,
    Let,
    Lit,
    Prim,
    Record,
    Select,
    Stack,
    Var,
)
from store.encoding.objects import Ref
from store.model.values import CONS, NIL, TUPLE

_SMALL, _SMALL_IN_LOOP, _SMALL_LAMBDA = 20, 60, 400
"""The most nodes that a function may have to be inlined."""
_LARGEST_CLOSURE = 24
_MOST_PIECES = 12
Bindings = list[tuple[tuple[str, Expr], ...]]
"""Groups that are yet to be wrapped around an expression, the outermost first."""


class _Scope(Struct):
    unfolding: Unfolding
    caller: Stack
    values: dict[str, Expr] = {}


class Simplifier:
    def __init__(self, unfoldings: Unfoldings, fuel: int) -> None:
        self.unfoldings = unfoldings
        self.fuel = fuel
        """How many more nodes may be copied. It is what makes the optimiser end on every program."""
        self.is_in_loop = self.is_fusing = False
        self.known: dict[str, Expr] = {}
        """Variables whose constructor or fields are known. Their parts are atoms."""
        self.updates: dict[str, Expr] = {}
        """Likewise those that name a changed copy of a record, which takes evaluating."""
        self.forced: set[str] = set()
        """Variables that name an evaluated value."""
        self.scopes: dict[Var, Expr] = {}
        """The world at which each scope was opened."""
        self.counter = count()

    def fresh(self) -> str:
        return f"x{next(self.counter)}"

    def inline(self, unfolding: Unfolding, arguments: Sequence[Expr], caller: Stack, part: Expr | None = None) -> Expr:
        """Return the unfolding's body, or that part of it, for these arguments."""
        self.fuel -= unfolding.size
        scope, bindings = _Scope(unfolding, caller), Bindings()
        for name, argument in zip(unfolding.parameters, arguments, strict=False):
            self.bind(name, argument, scope, bindings)
        body = self.visit(unfolding.body if part is None else part, scope)
        return core.lets(bindings, self.apply(body, arguments[len(unfolding.parameters) :], caller))

    def visit(self, expr: Expr, scope: _Scope) -> Expr:
        match expr:
            case Var(name):
                return scope.values[name]
            case Apply(function, arguments):
                stack = expr.stack + scope.caller
                function = self.constant(function, stack) if isinstance(function, Ref) else self.visit(function, scope)
                return self.apply(function, [self.visit(each, scope) for each in arguments], stack)
            case Ref():
                return self.constant(expr, core.UNKNOWN_CALL + scope.caller)
            case Lit() | Prim():
                return expr
            case Select(record, field, of):
                return self.select(Select(self.visit(record, scope), field, of), scope.caller)
            case Case():
                return self.case(expr, scope)
            case core.If(test, then, otherwise):
                if isinstance(test := self.visit(test, scope), Lit):
                    return self.visit(then if test.value else otherwise, scope)
                return simplify_if(test, self.visit(then, scope), self.visit(otherwise, scope))
            case core.Else(first, second):
                first = self.visit(first, scope)
                return core.or_else(first, self.visit(second, scope)) if core.can_fail(first) else first
            case Let():
                return self.let(expr, scope)
            case Force():
                return self.force(expr, scope)
            case core.Mismatch(subjects, origin, stack):
                expr = core.Mismatch(subjects, origin, stack + scope.caller)
        return core.map_children(expr, lambda child: self.visit(child, scope))

    # Variables

    def bind(self, name: str, value: Expr, scope: _Scope, bindings: Bindings) -> None:
        """Substitute a value for a variable if that duplicates no work. Otherwise bind it with a `Let`."""
        if not isinstance(value, Atom) and scope.unfolding.mentions.get(name, 0) > 1:
            value = self.floated(value, bindings)
            is_movable = self.unfoldings.is_producer(value) and scope.unfolding.is_used_once(name)
            value = self.shared(value, bindings, in_one_path=is_movable)
        scope.values[name] = value

    def floated(self, expr: Expr, bindings: Bindings) -> Expr:
        """Float out the `Let`s around a value or a list producer, so that calls can be specialised for it."""
        inner, around = expr, Bindings()
        while isinstance(inner, Let):
            around.append(inner.bindings)
            inner = inner.body
        if around and (self.is_value(inner) or self.unfoldings.is_producer(inner)):
            bindings += around
            return inner
        return expr

    def shared(self, expr: Expr, bindings: Bindings, *, in_one_path: bool = False) -> Expr:
        """Return an expression that binds nothing and is safe to duplicate. Its work moves to the bindings."""
        unfoldings = self.unfoldings
        if is_tiny(expr) or (in_one_path and operators.is_cheap(expr)):
            return expr
        if (unfoldings.is_closure(expr) and _is_small(expr)) or unfoldings.is_dictionary(expr):
            return core.map_children(expr, lambda part: self.shared(part, bindings))
        if in_one_path and unfoldings.is_producer(expr):
            return core.map_children(expr, lambda part: self.shared(part, bindings, in_one_path=True))
        name = self.fresh()
        is_cell = core.is_cons(expr)  # Each cell of a list literal would get a name.
        if self.is_value(expr) and not is_cell and not unfoldings.is_closure(expr):
            self.known[name] = expr = core.map_children(expr, lambda part: self.shared(part, bindings))
        elif isinstance(expr, Record) and isinstance(expr.base, Var):
            self.updates[name] = expr = core.map_children(expr, lambda part: self.shared(part, bindings))
        bindings.append(((name, expr),))
        return Var(name)

    def is_value(self, expr: Expr) -> bool:
        if isinstance(expr, Record):
            return expr.base is None
        return isinstance(expr, Lit | Construct) or self.unfoldings.is_closure(expr)

    def let(self, expr: Let, scope: _Scope) -> Expr:
        bindings = Bindings()
        if core.is_recursive(expr):
            names = [self.fresh() for _ in expr.bindings]
            scope.values.update(zip(core.binders(expr), map(Var, names), strict=True))
            bindings.append(tuple(zip(names, [self.visit(value, scope) for _, value in expr.bindings], strict=True)))
        elif isinstance(expr.body, Force) and expr.body.value == Var(expr.bindings[0][0]):
            return self.force(Force(*expr.bindings[0], expr.body), scope)
        elif (name := expr.bindings[0][0]) in scope.unfolding.mentions:
            self.bind(name, self.visit(expr.bindings[0][1], scope), scope, bindings)
        return core.lets(bindings, self.visit(expr.body, scope))

    def force(self, expr: Force, scope: _Scope) -> Expr:
        def rest(value: Expr) -> Expr:
            is_forced = isinstance(value, Var) and value.name in self.forced
            if self.is_value(value) or (isinstance(value, Var) and value.name in self.known) or is_forced:
                bindings = Bindings()
                self.bind(expr.name, value, scope, bindings)
                return core.lets(bindings, self.visit(expr.body, scope))
            self.forced.add(name := self.fresh())
            match value:
                case Apply(Prim(operators.OPEN_SCOPE), (Var() as world,)):
                    self.scopes[Var(name)] = world
                case Apply(Prim(operators.CLOSE_SCOPE), (Var() as mark, _, world)) if self.scopes.get(mark) == world:
                    scope.values[expr.name] = Lit(True)
                    return self.visit(expr.body, scope)
            scope.values[expr.name] = value if isinstance(value, Var) else Var(name)
            return Force(name, value, self.visit(expr.body, scope))

        return _float_out(self.visit(expr.value, scope), rest)

    def constant(self, ref: Ref, caller: Stack) -> Expr:
        """A constant is computed once, so only one that takes no work may be copied."""
        unfolding = self.unfoldings.get(ref)
        if unfolding and not unfolding.parameters and not unfolding.cycle and self.is_work_free(unfolding.body):
            return self.inline(unfolding, (), caller)
        return ref

    def is_work_free(self, expr: Expr) -> bool:
        arguments = core.spine(expr)[1]
        return is_tiny(expr) or (
            self.unfoldings.is_closure(expr) and all(self.is_work_free(each) for each in arguments)
        )

    # Calls

    def apply(self, function: Expr, arguments: Sequence[Expr], stack: Stack) -> Expr:
        if not arguments:
            return function
        stack = core.stack_of(function) or stack
        function, given = core.spine(function)
        arguments = [*given, *arguments]
        if isinstance(function, Prim):
            if function.name == operators.IS_TRIVIAL:
                from esther.compiler.core.optimiser.costs import is_trivial

                return Lit(is_trivial(self.apply(arguments[0], [Var(self.fresh())], ()), self.unfoldings))
            if function.name == operators.GROUP_OF and len(arguments) == 2:
                return self.grouping(Apply(function, tuple(arguments), stack))
            return _primitive(function, tuple(arguments), stack)
        bindings = Bindings()
        if unfolding := self.unfoldings.get(function):
            arguments = [self.floated(each, bindings) if isinstance(each, Let) else each for each in arguments]
            if len(arguments) == 2 and any(map(prefixes.is_sort, core.leaves(arguments[1]))):
                arguments = self.with_limit(unfolding, arguments[0], arguments[1], bindings)
            if self.should_inline(unfolding, arguments):
                return core.lets(bindings, self.inline(unfolding, arguments, stack))
        elif core.tails(function):
            if len(core.leaves(function)) > 1:
                arguments = [self.shared(each, bindings, in_one_path=True) for each in arguments]
            return core.lets(bindings, core.map_leaves(function, lambda leaf: self.apply(leaf, arguments, stack)))
        return core.lets(bindings, Apply(function, tuple(arguments), stack))

    def grouping(self, call: Apply) -> Expr:
        """Evaluate the parts of a key where it is built, so that none is a thunk."""
        groups, key = call.arguments
        if isinstance(key, Record) and key.base is None:
            fields = {name: Var(self.fresh()) for name, _ in key.fields}
            parts = [(fields[name], value) for name, value in sorted(key.fields, key=lambda field: field[0])]
            key = replace(key, fields=tuple(fields.items()))
        elif isinstance(key, Construct) and key.constructor.name == TUPLE:
            parts = [(Var(self.fresh()), value) for value in key.fields]
            key = replace(key, fields=tuple([name for name, _ in parts]))
        else:
            return call
        body: Expr = replace(call, arguments=(groups, key))
        for name, value in parts:
            body = Force(name.name, value, body)
        return body

    def with_limit(self, unfolding: Unfolding, count: Expr, sort: Expr, bindings: Bindings) -> list[Expr]:
        """Tell a sort how many elements its consumer will read, if that shows."""
        if len(unfolding.parameters) == 2:
            unknown = Var(self.fresh()), Var(self.fresh())
            if prefixes.reads_prefix(unfolding.ref, *unknown, self.inline(unfolding, unknown, ())):
                count = self.shared(count, bindings)
                sort = core.map_leaves(sort, lambda leaf: prefixes.limited(leaf, count))
        return [count, sort]

    def should_inline(self, unfolding: Unfolding, arguments: Sequence[Expr]) -> bool:
        """Every cycle of calls passes through a named function, so a lambda is inlined even if it is in one."""
        if not 0 < len(unfolding.parameters) <= len(arguments) or unfolding.size > self.fuel:
            return False
        if unfolding.is_anonymous:
            return unfolding.size <= _SMALL_LAMBDA
        is_small = unfolding.size <= (_SMALL_IN_LOOP if self.is_in_loop or len(arguments) > 2 else _SMALL)
        if unfolding.cycle or not is_small or self.unfoldings.is_dictionary(Apply(unfolding.ref, tuple(arguments))):
            return False
        if self.unfoldings.is_better_called(unfolding, arguments) or self.is_better_fused(unfolding, arguments):
            return False
        return len(core.leaves(unfolding.body)) == 1 or not self.unfoldings.produces(unfolding)

    def is_better_fused(self, unfolding: Unfolding, arguments: Sequence[Expr]) -> bool:
        """Inlined, a function that matches on the first cell and then folds the rest would hide the producer."""
        at, unfoldings = unfolding.subject, self.unfoldings
        if at is None or not isinstance(arguments[at], Apply) or not unfoldings.is_producer(arguments[at]):
            return False
        return unfoldings.consumes(unfolding, at) and not unfoldings.produces(unfolding)

    def unfold(self, call: Expr) -> Expr:
        """Inline a call. If it first matches on a producer's list, inline that too, and continue in each result."""
        (function, arguments), stack = core.spine(call), core.stack_of(call)
        if not (unfolding := self.unfoldings.get(function)):
            return call
        if isinstance(call, Apply) and self.unfoldings.accumulates(unfolding, arguments):
            return appended(self.unfold(arguments[0]), arguments[1], call)
        at = unfolding.subject
        if at is None or not self.unfoldings.is_producer(arguments[at]):
            return self.inline(unfolding, arguments, stack)

        def consumed(cells: Expr) -> Expr:
            given = [*arguments[:at], cells, *arguments[at + 1 :]]
            is_known = isinstance(cells, Construct)
            return self.inline(unfolding, given, stack) if is_known else Apply(function, tuple(given), stack)

        return core.map_leaves(self.unfold(arguments[at]), consumed)

    # Selection and case

    def select(self, expr: Select, caller: Stack) -> Expr:
        record, field = expr.record, expr.field
        record = self.updates.get(record.name, record) if isinstance(record, Var) else record
        known = self.known.get(record.name, record) if isinstance(record, Var) else record
        if isinstance(known, Record) and known.base is None and field in dict(known.fields):
            return dict(known.fields)[field]
        if isinstance(record, Record) and record.base is not None:
            if field in dict(record.fields):
                return Force(self.fresh(), record.base, dict(record.fields)[field])
            if record.reshape is None or field not in record.reshape.dropped:
                return self.select(Select(record.base, field), caller)
        if isinstance(record, Let | Force) and expr.of is None and isinstance(core.leaves(record)[0], Record):
            return core.map_tails(record, lambda tail: self.select(Select(tail, field), caller))
        function, arguments = core.spine(record)
        unfolding = self.unfoldings.get(function)
        if unfolding and isinstance(unfolding.body, Record) and self.fuel > 0 and self.unfoldings.is_dictionary(record):
            method = dict(unfolding.body.fields).get(field)
            if method is not None and (arguments or self.is_work_free(method)):
                method = self.inline(unfolding, arguments, caller, method)  # Its caller is not the dictionary.
                return Apply(method.function, method.arguments) if isinstance(method, Apply) else method
        return expr

    def case(self, expr: Case, scope: _Scope) -> Expr:
        subject = self.visit(expr.subject, scope)
        is_fusible = self.is_fusing and isinstance(expr.subject, Var) and isinstance(subject, Apply)
        if is_fusible and is_on_list(expr) and self.unfoldings.is_producer(subject) and not core.can_fail(expr):
            test = self.unfoldings.outlined(scope.unfolding, expr)
            return Apply(test.ref, tuple([scope.values[name] for name in test.parameters]), scope.caller)
        results = [leaf for leaf in core.leaves(subject) if not isinstance(leaf, core.Mismatch | core.Fail)]
        if len(results) > 1 and not core.has_else(subject) and _reaches_each_once(results, expr):
            return core.map_leaves(subject, lambda leaf: self.branches(leaf, expr, scope))
        return _float_out(subject, lambda value: self.branches(value, expr, scope))

    def branches(self, subject: Expr, expr: Case, scope: _Scope) -> Expr:
        known = self.known.get(subject.name, subject) if isinstance(subject, Var) else subject
        if isinstance(known, Construct) and (chosen := _branch_for(known, expr)):
            bindings = Bindings()
            for name, value in zip(chosen.fields, known.fields, strict=False):
                self.bind(name, value, scope, bindings)
            return core.lets(bindings, self.visit(chosen.body, scope))
        branches, name = [], subject.name if isinstance(subject, Var) else ""
        for branch in expr.branches:
            fields = tuple([self.fresh() for _ in branch.fields])
            scope.values.update(zip(branch.fields, map(Var, fields), strict=True))
            self.known[name] = Construct(branch.constructor, tuple([Var(field) for field in fields]), expr.of)
            branches.append(Branch(branch.constructor, fields, self.visit(branch.body, scope)))
            self.known.pop(name, None)
        if name and expr.default and [branch.constructor for branch in branches] == [NIL[0]]:  # So it is a cell.
            fields = self.fresh(), self.fresh()
            self.known[name] = Construct(CONS, tuple([Var(field) for field in fields]))
            branches.append(Branch(CONS, fields, self.visit(expr.default, scope)))
            self.known.pop(name, None)
            return Case(subject, tuple(branches))
        return Case(subject, tuple(branches), expr.default and self.visit(expr.default, scope), expr.of)


def _is_small(closure: Expr) -> bool:
    """Closures that hold each other would grow without bound if each were copied to where it is used."""
    pending, size = [closure], 0
    while pending and size <= _LARGEST_CLOSURE:
        arguments = core.spine(pending.pop())[1]
        pending += arguments
        size += len(arguments)
    return size <= _LARGEST_CLOSURE


def _float_out(value: Expr, rest: Callable[[Expr], Expr]) -> Expr:
    """Float out the steps that `value` starts with, so that `rest` sees its result."""
    if not isinstance(value, core.Else) and len(core.tails(value)) == 1:
        return core.map_tails(value, lambda tail: _float_out(tail, rest))
    return rest(value)


def _branch_for(value: Construct, case: Case) -> Branch | None:
    default = None if case.default is None else Branch(value.constructor, (), case.default)
    return next((branch for branch in case.branches if branch.constructor is value.constructor), default)


def _reaches_each_once(results: Sequence[Expr], case: Case) -> bool:
    """Whether a test of these results can be decided for each, without copying a branch."""
    chosen = [_branch_for(result, case) if isinstance(result, Construct) else None for result in results]
    bodies = [id(branch.body) for branch in chosen if branch and not is_tiny(branch.body)]
    return None not in chosen and len(set(bodies)) == len(bodies)


def _primitive(function: Prim, operands: tuple[Expr, ...], stack: Stack) -> Expr:
    match function.name, operands:
        case "scalar.equal", (Apply(Prim("numbers.remainder"), pair, inner), Lit(0) as zero):  # Python's `%` is `mod`.
            return Apply(function, (Apply(Prim("numbers.modulus"), pair, inner), zero), stack)
        case "scalar.not", (Apply(Prim("scalar.not"), (test,)),) if isinstance(test, Apply):
            return test if isinstance(test.function, Prim) else Apply(function, operands, stack)
        case "characters.to_code", (Lit(str(character)),) if len(character) == 1:
            return Lit(ord(character))
        case "text.append", (Lit() | Apply(Prim(operators.CONCATENATE), (_, _)), _):  # It cannot be extended in place.
            return _concatenated(*operands)
        case "text.join", (Lit(separator) as between, cells) if len(pieces := _elements(cells)) > 1:
            parts = [part for piece in pieces for part in (between, piece)][1:] if separator else pieces
            return reduce(_concatenated, parts)
    return Apply(function, operands, stack)


def _concatenated(left: Expr, right: Expr) -> Expr:
    match left, right:
        case Apply(Prim(operators.CONCATENATE), (start, Lit(str(middle)))), Lit(str(end)):
            left, right = start, Lit(middle + end)
    return Apply(Prim(operators.CONCATENATE), (left, right))


def _elements(cells: Expr) -> list[Expr]:
    """Return those of a short list that is written out, and else none."""
    found: list[Expr] = []
    while core.is_cons(cells) and len(found) < _MOST_PIECES:
        found.append(cells.fields[0])
        cells = cells.fields[1]
    return found if cells == core.EMPTY_LIST else []
