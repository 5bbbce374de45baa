"""Terms: what the checker reads. Every name is resolved to its variable or to its entry in the store."""

from __future__ import annotations

from msgspec import Struct

from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax.tree import Annotation, Name, Node
from esther.compiler.syntax.tree import Literal as Literal
from store.encoding.entries import Fixity, ValueName
from store.model.types import Scheme, Type


class Variable(Struct, eq=False):
    text: str
    span: Span
    fixity: Fixity | None = None
    is_used: bool = False
    is_global: bool = False
    scheme: Scheme | None = None
    """Its type, once that is known, for an editor to show."""
    is_doubtful: bool = False
    """Whether an error has left its type in doubt."""


class Local(Node, frozen=True):
    variable: Variable


class Stored(Node, frozen=True):
    text: str
    meaning: ValueName


class Hole(Node, frozen=True):
    """`_`, which asks what could stand there. `visible` are the variables in scope, the nearest first."""

    visible: tuple[Variable, ...]


class Skipped(Node, frozen=True):
    """Stands for something whose error has been noted. It has any type."""


class Primitive(Node, frozen=True):
    name: str


# Patterns


class Wildcard(Node, frozen=True):
    pass


class AsPattern(Node, frozen=True):
    """`x=:pattern`. A plain variable has a wildcard for its pattern."""

    variable: Variable
    pattern: Pattern


class BangPattern(Node, frozen=True):
    pattern: Pattern


class ConstructorPattern(Node, frozen=True):
    constructor: Stored
    fields: tuple[Pattern, ...]


class TuplePattern(Node, frozen=True):
    items: tuple[Pattern, ...]


class ListPattern(Node, frozen=True):
    items: tuple[Pattern, ...]
    tail: Pattern | None


class RecordPattern(Node, frozen=True):
    fields: tuple[tuple[str, Pattern], ...]
    rest: Pattern | None = None


class TypePattern(Node, frozen=True):
    pattern: Pattern
    annotation: Annotation


Pattern = (
    Wildcard
    | AsPattern
    | BangPattern
    | Literal
    | ConstructorPattern
    | TuplePattern
    | ListPattern
    | RecordPattern
    | TypePattern
)


# Expressions


class Apply(Node, frozen=True):
    function: Term
    arguments: tuple[Term, ...]


class Section(Node, frozen=True):
    """`(+ 1)`: an operator with its right operand."""

    operator: Term
    operand: Term


class Clause(Node, frozen=True):
    patterns: tuple[Pattern, ...]
    body: Term


class Function(Node, frozen=True):
    """All clauses have as many patterns, which may be none. A lambda has no name."""

    clauses: tuple[Clause, ...]
    name: Name | None = None


class Case(Node, frozen=True):
    subject: Term
    clauses: tuple[Clause, ...]


class If(Node, frozen=True):
    test: Term
    then: Term
    otherwise: Term


class Guard(Node, frozen=True):
    """If no guard holds, matching goes on with the next clause."""

    test: Term
    then: Term
    otherwise: Term | None


class Binding(Node, frozen=True):
    """A shared binding is the whole of a pattern's value. It is computed once, so it cannot be overloaded."""

    variable: Variable
    term: Term
    annotation: Annotation | None = None
    is_shared: bool = False


class Bindings(Struct, frozen=True):
    """Recursive groups, each after those whose types it needs to have inferred."""

    groups: tuple[tuple[Binding, ...], ...]


class Let(Node, frozen=True):
    """The variable `forced` is evaluated before the body."""

    bindings: Bindings
    body: Term
    forced: Variable | None = None


class Sequence(Node, frozen=True):
    """A statement of `do`, and the clause that takes its result and goes on."""

    action: Term
    rest: Clause
    binds: bool


class Pipe(Node, frozen=True):
    left: Term
    right: Term


class Tuple(Node, frozen=True):
    items: tuple[Term, ...]


class List(Node, frozen=True):
    items: tuple[Term, ...]
    tail: Term | None = None


class Generators(Node, frozen=True):
    """Generators that are zipped."""

    patterns: tuple[Pattern, ...]
    sources: tuple[Term, ...]


class Comprehension(Node, frozen=True):
    item: Term
    qualifiers: tuple[Generators | Bindings | Term, ...]


class Record(Node, frozen=True):
    fields: tuple[tuple[str, Term], ...]


class Extension(Node, frozen=True):
    """A record with spreads, which are the parts without a name. The `replaced` fields are in a spread already."""

    parts: tuple[tuple[Name | None, Term], ...]
    replaced: frozenset[str]


class Update(Node, frozen=True):
    record: Term
    fields: tuple[tuple[tuple[Name, ...], Term], ...]


class Select(Node, frozen=True):
    record: Term
    field: Name


class Annotated(Node, frozen=True):
    term: Term
    annotation: Annotation


class Typed(Node, frozen=True):
    """A term whose type was read from a file. If it `may_skip` fields, it can be read at a narrower one."""

    term: Term
    scheme: Scheme
    may_skip: bool


class Query(Node, frozen=True):
    """A call of `query` on literals, which are at `text_span`. It has its `columns`, or why they are not known."""

    term: Term
    text_span: Span
    columns: Type | str


class Pack(Node, frozen=True):
    term: Term
    annotation: Annotation | None


class Command(Node, frozen=True):
    """Each splice is a `Command` if it is a whole first word, as its flag says, and else a list of arguments."""

    text: str
    splices: tuple[tuple[Term, bool], ...]
    is_bare: bool


Term = (
    Local | Stored | Primitive | Literal | Apply | Section | Function | Case | If | Guard | Let | Sequence | Pipe
    | Tuple | List | Comprehension | Record | Extension | Update | Select | Annotated | Typed
    | Query | Pack | Command | Hole | Skipped
)  # fmt: skip
