"""The Core language.

Within one definition no two binders have the same name, so a substitution never captures. A `Ref`
without a digest is a definition of the unit being compiled, by number, until `seal` hashes it.

Some nodes say what they are `of`, which only the verifier needs: a constructor's data type unless it is built in, a
dictionary's class, or the operands of an overloaded operator. That holds no type variable, so inlining just copies it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeGuard, assert_never, get_args

from msgspec import Struct

from store.encoding.objects import Ref
from store.model.types import Con, Type
from store.model.values import CONS, NIL, Constructor


class Site(Struct, frozen=True, gc=False, forbid_unknown_fields=True):
    """One of the calls, references and mismatches of stored code, which are numbered in the order of `walk`."""

    code: Ref
    number: int


class CopyStart(Struct, frozen=True, gc=False):
    """Stands for one of the calls in a copy's pattern. The call of the copy says where that was."""

    copy: int
    position: int = 0


class CopyCall(Struct, frozen=True):
    """A call of a specialised copy, with the stack of each call in its pattern."""

    copy: int
    stacks: tuple[Stack, ...]


Stack = tuple[Site | CopyStart | CopyCall, ...]
"""Where a node came from, and the calls that it was inlined into, the innermost first. It is not stored or hashed."""
UNKNOWN_CALL: Stack = (CopyStart(-1),)
"""Breaks a stack where what follows is not known to be the direct caller. No copy has this number."""


class Var(Struct, frozen=True):
    name: str


class Prim(Struct, frozen=True):
    name: str
    of: Con | None = None


class Lit(Struct, frozen=True):
    value: int | float | str


class Lambda(Struct, frozen=True):
    parameters: tuple[str, ...]
    body: Expr


class Apply(Struct, frozen=True):
    function: Expr
    arguments: tuple[Expr, ...]
    stack: Stack = ()


class Let(Struct, frozen=True):
    """Lazy and recursive."""

    bindings: tuple[tuple[str, Expr], ...]
    body: Expr


class Force(Struct, frozen=True):
    """Evaluates `value`, names it, and goes on."""

    name: str
    value: Expr
    body: Expr


class Construct(Struct, frozen=True):
    constructor: Constructor
    fields: tuple[Expr, ...] = ()
    of: Con | None = None


class Reshape(Struct, frozen=True):
    """The fields that the base has and loses, and how many of the new fields go before those that it keeps."""

    dropped: tuple[str, ...] = ()
    leading: int = 0


class Record(Struct, frozen=True):
    """With a `base`, a copy of that record with these fields replaced.

    With a `reshape` too, they are added, and it is a failure if the base has one that is not dropped. A field that
    is both dropped and given keeps its place.
    """

    fields: tuple[tuple[str, Expr], ...]
    base: Expr | None = None
    of: Con | None = None
    reshape: Reshape | None = None


class Select(Struct, frozen=True):
    record: Expr
    field: str
    of: Con | None = None


class If(Struct, frozen=True):
    test: Expr
    then: Expr
    otherwise: Expr


class Branch(Struct, frozen=True):
    constructor: Constructor
    fields: tuple[str, ...]
    body: Expr


class Case(Struct, frozen=True):
    """Without a default, the branches cover the type."""

    subject: Expr
    branches: tuple[Branch, ...]
    default: Expr | None = None
    of: Con | None = None


class Else(Struct, frozen=True):
    """The "fatbar" of pattern matching: gives `first`, or `second` if that ends in `Fail`."""

    first: Expr
    second: Expr


class Fail(Struct, frozen=True):
    """Stands only in tail position within the first part of an `Else`."""


class Mismatch(Struct, frozen=True):
    """No pattern matched the subjects, which this does not evaluate.

    The origin is not stored: it is the definition that this was read from.
    """

    subjects: tuple[Expr, ...] = ()
    origin: Ref | None = None
    stack: Stack = ()


class TypeCode(Struct, frozen=True):
    """A type as a value. The arguments fill in its first bound variables, and the others are renumbered from 0."""

    type: Type
    arguments: tuple[Expr, ...] = ()


class Pending(Struct, eq=False):
    """A placeholder for code that depends on types not yet inferred. `completed` removes all of them."""

    make: Callable[[], Expr]


Atom = Var | Ref | Prim | Lit
Expr = (
    Atom | Lambda | Apply | Let | Force | Construct | Record | Select | If | Case | Else | Fail | Mismatch
    | TypeCode | Pending
)  # fmt: skip
EMPTY_LIST = Construct(NIL[0])
_ATOMS, _WITH_TAILS = frozenset(get_args(Atom)), frozenset({Let, Force, If, Else, Case})
"""For the hot traversals: one set look-up is quicker than a series of failing `case` patterns."""


def lambda_(parameters: Sequence[str], body: Expr) -> Expr:
    if parameters and isinstance(body, Lambda):
        return Lambda((*parameters, *body.parameters), body.body)
    return Lambda(tuple(parameters), body) if parameters else body


def apply(function: Expr, arguments: Sequence[Expr], stack: Stack = ()) -> Expr:
    if isinstance(function, Apply):
        return Apply(function.function, (*function.arguments, *arguments), function.stack or stack)
    return Apply(function, tuple(arguments), stack) if arguments else function


def lets(groups: Sequence[tuple[tuple[str, Expr], ...]], body: Expr) -> Expr:
    """Nest a `Let` for each group of bindings, the outermost first."""
    for group in reversed(groups):
        body = Let(group, body)
    return body


def list_of(items: Sequence[Expr], tail: Expr = EMPTY_LIST) -> Expr:
    for item in reversed(items):
        tail = Construct(CONS, (item, tail))
    return tail


def is_cons(expr: Expr) -> TypeGuard[Construct]:
    return isinstance(expr, Construct) and expr.constructor is CONS


def spine(expr: Expr) -> tuple[Expr, tuple[Expr, ...]]:
    """Return a function and its arguments. Anything but a call has none."""
    return (expr.function, expr.arguments) if isinstance(expr, Apply) else (expr, ())


def stack_of(expr: Expr) -> Stack:
    return expr.stack if isinstance(expr, Apply | Mismatch) else ()


def is_site(expr: Expr) -> bool:
    return isinstance(expr, Ref | Mismatch) or (isinstance(expr, Apply) and bool(expr.arguments))


def is_recursive(expr: Let) -> bool:
    """The `Let` must be one strongly connected group, as all are after lifting."""
    name, value = expr.bindings[0]
    return len(expr.bindings) > 1 or any(isinstance(node, Var) and node.name == name for node in walk(value))


def or_else(first: Expr, second: Expr) -> Expr:
    if isinstance(second, Fail) or not can_fail(first):
        return first
    return second if isinstance(first, Fail) else Else(first, second)


def can_fail(expr: Expr) -> bool:
    pending = [expr]
    while pending:
        if isinstance(expr := pending.pop(), Fail):
            return True
        pending += [expr.second] if isinstance(expr, Else) else tails(expr)
    return False


def tails(expr: Expr) -> list[Expr]:
    """Return the children that are in tail position."""
    if type(expr) not in _WITH_TAILS:
        return []
    match expr:
        case Let(body=body) | Force(body=body):
            return [body]
        case If(_, first, second) | Else(first, second):
            return [first, second]
        case Case(_, branches, default):
            return [branch.body for branch in branches] + ([] if default is None else [default])
    return []


def leaves(expr: Expr) -> list[Expr]:
    """Return the innermost expressions in tail position."""
    found, pending = [], [expr]
    while pending:
        if parts := tails(expr := pending.pop()):
            pending += parts
        else:
            found.append(expr)
    return found


def has_else(expr: Expr) -> bool:
    """Whether a `Fail` that was put in place of a leaf might be caught."""
    return isinstance(expr, Else) or True in [has_else(tail) for tail in tails(expr)]


def children(expr: Expr) -> Sequence[Expr]:
    match expr:
        case Apply():
            return expr.function, *expr.arguments
        case Construct(_, parts) | TypeCode(_, parts) | Mismatch(parts):
            return parts
        case Lambda(_, part) | Select(part):
            return (part,)
        case Let(bindings, body):
            return *[value for _, value in bindings], body
        case Record(fields, base):
            return [value for _, value in fields] + ([] if base is None else [base])
        case Force(_, first) | If(first) | Case(first):
            return first, *tails(expr)
    return tails(expr)


def binders(expr: Expr) -> Sequence[str]:
    """Return the names that this node itself binds."""
    match expr:
        case Lambda(parameters):
            return parameters
        case Let(bindings):
            return [name for name, _ in bindings]
        case Force(name):
            return (name,)
        case Case(_, branches):
            return [name for branch in branches for name in branch.fields]
    return ()


def walk(*roots: Expr) -> Iterator[Expr]:
    """Yield every node, parents first, from left to right."""
    pending = list(reversed(roots))
    while pending:
        yield (expr := pending.pop())
        if type(expr) not in _ATOMS:
            pending += reversed(children(expr))


def free_variables(*roots: Expr) -> list[str]:
    """Return the names that the surrounding scope must supply, in order of first use."""
    nodes = list(walk(*roots))
    bound = {name for node in nodes if type(node) not in _ATOMS for name in binders(node)}
    return list(dict.fromkeys([node.name for node in nodes if isinstance(node, Var) and node.name not in bound]))


def map_children(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    match expr:
        case Var() | Ref() | Prim() | Lit() | Fail() | Pending():
            return expr
        case Apply(function, arguments, stack):
            return Apply(change(function), tuple([change(argument) for argument in arguments]), stack)
        case Lambda(parameters, body):
            return Lambda(parameters, change(body))
        case Let(bindings, body):
            return Let(tuple([(name, change(value)) for name, value in bindings]), change(body))
        case Force(name, value, body):
            return Force(name, change(value), change(body))
        case Construct(constructor, parts, of):
            return Construct(constructor, tuple([change(part) for part in parts]), of)
        case Record(fields, base, of, reshape):
            return Record(tuple([(name, change(value)) for name, value in fields]), base and change(base), of, reshape)
        case Select(record, field, of):
            return Select(change(record), field, of)
        case If(test, then, otherwise):
            return If(change(test), change(then), change(otherwise))
        case Case(subject, branches, default):
            subject = change(subject)
            branches = tuple([Branch(branch.constructor, branch.fields, change(branch.body)) for branch in branches])
            return Case(subject, branches, default and change(default), expr.of)
        case Else(first, second):
            return Else(change(first), change(second))
        case TypeCode(type_, parts):
            return TypeCode(type_, tuple([change(part) for part in parts]))
        case Mismatch(parts, origin, stack):
            return Mismatch(tuple([change(part) for part in parts]), origin, stack)
        case _:
            assert_never(expr)


def map_tails(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    match expr:
        case Let(bindings, body):
            return Let(bindings, change(body))
        case Force(name, value, body):
            return Force(name, value, change(body))
        case If(test, then, otherwise):
            return If(test, change(then), change(otherwise))
        case Case(subject, branches, default):
            branches = tuple([Branch(branch.constructor, branch.fields, change(branch.body)) for branch in branches])
            return Case(subject, branches, default and change(default), expr.of)
        case Else(first, second):
            return Else(change(first), change(second))
    return expr


def map_leaves(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Change each leaf that gives a value."""
    if tails(expr):
        return map_tails(expr, lambda tail: map_leaves(tail, change))
    return expr if isinstance(expr, Fail | Mismatch) else change(expr)


def completed(expr: Expr) -> Expr:
    """Replace each pending part by what it has become."""
    while isinstance(expr, Pending):
        expr = expr.make()
    done = map_children(expr, completed)
    return apply(done.function, done.arguments) if isinstance(done, Apply) else done
