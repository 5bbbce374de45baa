"""Types, as both the checker and the run time see them.

A stored type is closed: its variables are `Bound` by a `Scheme`. `Var` and `Rigid` exist only while
types are being unified, and are compared by identity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

from msgspec import Struct


class Con(Struct, frozen=True):
    """A type constructor or a class. The digest names its definition, and is empty for a primitive one."""

    name: str
    digest: bytes = b""


class App(Struct, frozen=True):
    function: Type
    argument: Type


class Row(Struct, frozen=True):
    """A record type. The order of its fields is kept for printing and means nothing.

    A row that is the `rest` of another has the `order` in which the fields of the whole record were written.
    The fields that an extension put `first` or `last` stand there, whatever the `rest` turns out to be.
    """

    fields: tuple[tuple[str, Type], ...]
    rest: Type | None = None
    order: tuple[str, ...] = ()
    first: tuple[str, ...] = ()
    last: tuple[str, ...] = ()


class Bound(Struct, frozen=True):
    index: int


class Var(Struct, eq=False):
    """A unification variable. For a literal or a command, `choices` lists the possible types, the default first."""

    level: int = 0
    choices: tuple[Type, ...] = ()
    link: Type | None = None
    lacks: frozenset[str] = frozenset()
    """The fields that it may not have, as they stand beside it in some row."""


class Rigid(Struct, eq=False):
    """A skolem: it unifies only with itself, and may not escape into a `Var` of a lower level."""

    name: str
    level: int = 0
    lacks: frozenset[str] = frozenset()
    """The fields that it has been taken not to have. The checker compares them with what the signature promises."""
    extended: tuple[Row, ...] = ()
    """The rows with fields put `first` or `last` that it has been the rest of, which a signature cannot say."""


Type = Con | App | Row | Bound | Var | Rigid


class Constraint(Struct, frozen=True):
    klass: Con
    types: tuple[Type, ...]

    def map(self, change: Callable[[Type], Type]) -> Constraint:
        return Constraint(self.klass, tuple([change(type_) for type_ in self.types]))

    def substitute(self, arguments: Sequence[Type]) -> Constraint:
        return self.map(lambda type_: substitute(type_, arguments))


class Scheme(Struct, frozen=True):
    """A type over `count` bound variables. A value of it takes one dictionary for each constraint, in order."""

    count: int
    body: Type
    context: tuple[Constraint, ...] = ()


INT, REAL, CHAR, BOOL, STRING, PATH = map(Con, ("Int", "Real", "Char", "Bool", "String", "Path"))
UNIT, DYNAMIC, ERROR, WORLD, IO = map(Con, ("UNIT", "Dynamic", "Error", "World", "IO"))
ARRAY_NAME = "{#}"
"""That of the library's type of arrays, which no user can give a type."""
COMMAND, BYTES, TIME, SECRET = map(Con, ("Command", "Bytes", "Time", "Secret"))
ARROW, LIST = Con("(->)"), Con("[]")
HIDDEN = Con("_")
"""In a dynamic's type, an existential: some type, but not known which."""
TC = Con("TC")


def applied(head: Type, *arguments: Type) -> Type:
    for argument in arguments:
        head = App(head, argument)
    return head


def function(parameters: Sequence[Type], result: Type) -> Type:
    for parameter in reversed(parameters):
        result = App(App(ARROW, parameter), result)
    return result


def tuple_con(size: int) -> Con:
    return Con(f"({',' * (size - 1)})")


def tuple_of(parts: Sequence[Type]) -> Type:
    return applied(tuple_con(len(parts)), *parts)


def is_tuple(head: Type) -> bool:
    return isinstance(head, Con) and head.name.startswith("(,")


def resolve(type_: Type) -> Type:
    """Look through solved variables at the top of a type, and gather a record's fields in one row."""
    while isinstance(type_, Var) and type_.link is not None:
        if isinstance(type_.link, Var) and isinstance(type_.link.link, Var):
            # Halving the path keeps a long list of literals linear. The last variable stays: a default may be undone.
            type_.link = type_.link.link
        type_ = type_.link
    if isinstance(type_, Row) and type_.rest is not None:
        rest = resolve(type_.rest)
        if not isinstance(rest, Row):
            return Row(type_.fields, rest, type_.order, type_.first, type_.last)
        return _joined(type_, rest)
    return type_


def _joined(row: Row, rest: Row) -> Row:
    order, first, last = rest.order or row.order, rest.first, rest.last
    if placed := {*row.first, *row.last}:
        first = (*row.first, *[name for name in first if name not in placed])
        last = (*[name for name in last if name not in placed], *row.last)
    places = {name: position for position, name in enumerate(order)}
    places.update(zip(first, range(-len(first), 0), strict=True))
    places.update(zip(last, range(len(order) + 1, len(order) + 1 + len(last)), strict=True))
    fields = sorted(row.fields + rest.fields, key=lambda field: places.get(field[0], len(order)))
    return Row(tuple(fields), rest.rest, order, first, last)


def is_ordered_rest(row: Row) -> bool:
    """Whether it says where fields stand that are not its own."""
    return bool(named := {*row.order, *row.first, *row.last}) and not named <= {name for name, _ in row.fields}


def spine(type_: Type) -> tuple[Type, list[Type]]:
    """Split `T a b` into `T` and `[a, b]`."""
    arguments = []
    while isinstance(type_ := resolve(type_), App):
        arguments.append(type_.argument)
        type_ = type_.function
    return type_, arguments[::-1]


def array_element(type_: Type) -> Type | None:
    head, arguments = spine(type_)
    return resolve(arguments[0]) if isinstance(head, Con) and head.name == ARRAY_NAME and arguments else None


def arguments_of(head: Con, type_: Type) -> list[Type]:
    """Return the arguments of `type_` if it is an application of `head`, and else none."""
    found, arguments = spine(type_)
    return arguments if found == head else []


def signature(type_: Type) -> tuple[list[Type], Type]:
    """Split a type into all its parameters and its result."""
    parameters = []
    while len(parts := arguments_of(ARROW, type_)) == 2:
        parameters.append(parts[0])
        type_ = parts[1]
    return parameters, resolve(type_)


def leaves(*types: Type) -> Iterator[Con | Bound | Var | Rigid]:
    """Yield the constructors and variables of the types, from left to right, with repeats."""
    pending = list(reversed(types))
    while pending:
        type_ = resolve(pending.pop())
        if isinstance(type_, App):
            pending += type_.argument, type_.function
        elif isinstance(type_, Row):
            if type_.rest is not None:
                pending.append(type_.rest)
            pending += [field for _, field in reversed(type_.fields)]
        else:
            yield type_


def parts(*types: Type) -> Iterator[Type]:
    """Yield the types and all those inside them, except the `rest` of a row."""
    pending = list(types)
    while pending:
        yield (part := resolve(pending.pop()))
        if isinstance(part, App):
            pending += part.argument, part.function
        elif isinstance(part, Row):
            pending += [field for _, field in part.fields]


def records(type_: Type) -> list[Row]:
    """Return the closed record types within a type, once each."""
    return list(dict.fromkeys([part for part in parts(type_) if isinstance(part, Row) and part.rest is None]))


def digests(type_: Type) -> list[bytes]:
    """Return the digests of the definitions that a type names."""
    return [leaf.digest for leaf in leaves(type_) if isinstance(leaf, Con) and leaf.digest]


def unknowns(*types: Type) -> list[Var]:
    """Return the unsolved variables, once each, in order of appearance."""
    return list(dict.fromkeys([leaf for leaf in leaves(*types) if isinstance(leaf, Var)]))


def bound_variables(type_: Type) -> list[Bound]:
    """Return every `Bound` up to the highest that occurs."""
    highest = max([leaf.index for leaf in leaves(type_) if isinstance(leaf, Bound)], default=-1)
    return [Bound(index) for index in range(highest + 1)]


def rewrite(type_: Type, change: Callable[[Type], Type]) -> Type:
    """Copy a type without its solved variables, passing each leaf through `change`.

    A variable that becomes the rest of a row learns that it lacks the row's fields.
    """
    type_ = resolve(type_)
    if isinstance(type_, App):
        return App(rewrite(type_.function, change), rewrite(type_.argument, change))
    if isinstance(type_, Row):
        fields = tuple([(name, rewrite(field, change)) for name, field in type_.fields])
        if type_.rest is None:
            return Row(fields)
        names = frozenset([name for name, _ in fields])
        if isinstance(rest := rewrite(type_.rest, change), Var | Rigid):
            rest.lacks |= names
        first, last = [tuple([name for name in side if name in names]) for side in (type_.first, type_.last)]
        return resolve(Row(fields, rest, (), first, last))
    return change(type_)


def substitute(type_: Type, arguments: Sequence[Type]) -> Type:
    """Replace each `Bound(i)` by `arguments[i]`."""
    return rewrite(type_, lambda leaf: arguments[leaf.index] if isinstance(leaf, Bound) else leaf)


def replace_leaves(type_: Type, replacements: Mapping[Type, Type]) -> Type:
    return rewrite(type_, lambda leaf: replacements.get(leaf, leaf))


def instantiate(scheme: Scheme, arguments: Sequence[Type]) -> tuple[Type, list[Constraint]]:
    return substitute(scheme.body, arguments), [constraint.substitute(arguments) for constraint in scheme.context]


def quantify(variables: Sequence[Type], body: Type, context: Sequence[Constraint] = ()) -> Scheme:
    """Bind the given variables, which is the inverse of `instantiate`."""
    bound: dict[Type, Type] = {variable: Bound(index) for index, variable in enumerate(variables)}
    closed = [constraint.map(lambda type_: replace_leaves(type_, bound)) for constraint in context]
    return Scheme(len(variables), replace_leaves(body, bound), tuple(closed))


def canonical(type_: Type) -> Type:
    """Return the normal form that equal types share: no solved variables, and fields sorted by name."""
    type_ = resolve(type_)
    if isinstance(type_, App):
        return App(canonical(type_.function), canonical(type_.argument))
    if isinstance(type_, Row):
        fields = [(name, canonical(field)) for name, field in type_.fields]
        return Row(tuple(sorted(fields, key=lambda field: field[0])), type_.rest)
    return type_
