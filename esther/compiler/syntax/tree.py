"""The syntax tree. Patterns and left-hand sides are expressions here, and operators are not yet grouped."""

from __future__ import annotations

from msgspec import Struct

from esther.compiler.diagnostics.source import Span
from store.encoding.entries import Fixity
from store.model.values import Value


class Node(Struct, frozen=True):
    span: Span


# Types


class TypeWord(Node, frozen=True):
    """A variable or constructor. A pinned variable, `t^`, is one of the enclosing signature."""

    text: str
    pinned: bool = False


class TypeChain(Node, frozen=True):
    """Types side by side, and perhaps an arrow. Only kinds can tell `Maybe a -> b` from `Int a -> b`."""

    items: tuple[TypeExpr, ...]
    result: TypeExpr | None = None


class TypeBrackets(Node, frozen=True):
    """`[a]`, or a tuple type."""

    items: tuple[TypeExpr, ...]


class TypeRecord(Node, frozen=True):
    fields: tuple[tuple[Name, TypeExpr], ...]
    rest: TypeWord | None = None


class TypeStrict(Node, frozen=True):
    type: TypeExpr


TypeExpr = TypeWord | TypeChain | TypeBrackets | TypeRecord | TypeStrict


class Context(Node, frozen=True):
    klass: Name
    types: tuple[TypeExpr, ...]


class Annotation(Node, frozen=True):
    universal: tuple[Name, ...]
    type: TypeExpr
    context: tuple[Context, ...] = ()


# Expressions


class Name(Node, frozen=True):
    text: str

    @property
    def is_symbol(self) -> bool:
        first = unqualified(self.text)[0]
        return not (first.isalpha() or first in "_`")

    @property
    def is_qualified(self) -> bool:
        return unqualified(self.text) != self.text


def unqualified(name: str) -> str:
    """Return `helper` for `B.helper`, and `+++` for `B.+++`."""
    qualifier, _, rest = name.partition(".")
    return rest if rest and qualifier.isidentifier() else name


class Literal(Node, frozen=True):
    value: Value


class Chain(Node, frozen=True):
    """Operands and operators side by side. If `enclosed` in brackets, it may be a section or a lone operator."""

    items: tuple[Expr, ...]
    enclosed: bool = False


class Lambda(Node, frozen=True):
    patterns: tuple[Expr, ...]
    body: Expr


class Let(Node, frozen=True):
    declarations: tuple[Local, ...]
    body: Expr


class Case(Node, frozen=True):
    subject: Expr
    alternatives: tuple[Equation, ...]


class Do(Node, frozen=True):
    statements: tuple[Statement, ...]


class Pipe(Node, frozen=True):
    left: Expr
    right: Expr


class Tuple(Node, frozen=True):
    items: tuple[Expr, ...]


class List(Node, frozen=True):
    items: tuple[Expr, ...]
    tail: Expr | None = None


class Array(Node, frozen=True):
    items: tuple[Expr, ...]


class Range(Node, frozen=True):
    first: Expr
    second: Expr | None
    last: Expr | None


class Generator(Node, frozen=True):
    pattern: Expr
    source: Expr
    over_array: bool = False


class Zipped(Node, frozen=True):
    generators: tuple[Generator, ...]


class Comprehension(Node, frozen=True):
    item: Expr
    qualifiers: tuple[Zipped | Definitions | Expr, ...]
    makes_array: bool = False


class Record(Node, frozen=True):
    """A record, or with a `base`, an update. A key is a path of fields, which is empty for a spread, `...r`."""

    base: Expr | None
    fields: tuple[tuple[tuple[Name, ...], Expr], ...]


class Update(Node, frozen=True):
    """An update with an index in some path, where it is a `List` of one item. Qualifiers repeat the changes."""

    base: Expr
    changes: tuple[tuple[tuple[Name | List, ...], Expr], ...]
    qualifiers: tuple[Zipped | Definitions | Expr, ...] = ()


class Select(Node, frozen=True):
    """Without a record it is the function `.a.b`."""

    record: Expr | None
    path: tuple[Name, ...]


class Index(Node, frozen=True):
    """`a.[i]`, or if it `gives_array` too, `a![i]`."""

    array: Expr
    position: Expr
    gives_array: bool = False


class Annotated(Node, frozen=True):
    expr: Expr
    annotation: Annotation


class Pack(Node, frozen=True):
    expr: Expr
    annotation: Annotation | None


class Command(Node, frozen=True):
    """The text is sh's, with a marker for each splice. A splice says whether it is a whole first word.

    A bare command was written without `$( )`. `programs` are the plain first words that it does not itself define.
    """

    text: str
    splices: tuple[tuple[Expr, bool], ...]
    is_bare: bool
    programs: tuple[str, ...] = ()


class Invocation(Node, frozen=True):
    """A function with the words of a command, as a stage of a line. `unknown` is a word that may be a wrong name.

    `words` has the text of each argument, or None if only running the line can expand it.
    """

    name: Name
    arguments: Command
    words: tuple[str | None, ...] = ()
    is_piped: bool = False
    unknown: Name | None = None


class Interpolation(Node, frozen=True):
    parts: tuple[str | Expr, ...]


class Alias(Node, frozen=True):
    name: Name
    pattern: Expr


class Strict(Node, frozen=True):
    pattern: Expr


Expr = (
    Name | Literal | Chain | Lambda | Let | Case | Do | Pipe | Tuple | List | Array | Range | Comprehension | Record
    | Update | Select | Index | Annotated | Pack | Command | Invocation | Interpolation | Alias | Strict
)  # fmt: skip


class Bind(Node, frozen=True):
    pattern: Expr
    action: Expr


class Definitions(Node, frozen=True):
    """A `let` with no `in`."""

    declarations: tuple[Local, ...]


Statement = Bind | Definitions | Expr


# Right-hand sides


class Guarded(Node, frozen=True):
    test: Expr
    then: Body
    otherwise: Body | None


class Before(Node, frozen=True):
    """`# x = e`: each definition sees only those before it."""

    definitions: tuple[Equation, ...]
    strict: bool
    body: Body


Body = Guarded | Before | Expr


# Declarations


class Equation(Node, frozen=True):
    left: Expr
    body: Body
    where: tuple[Local, ...] = ()
    is_macro: bool = False


class Signature(Node, frozen=True):
    name: Name
    fixity: Fixity | None
    annotation: Annotation | None


Local = Equation | Signature


class Variant(Node, frozen=True):
    name: Name
    fixity: Fixity | None
    fields: tuple[TypeExpr, ...]


class DataType(Node, frozen=True):
    """With no variants it is a primitive type, which only the library declares."""

    name: Name
    parameters: tuple[Name, ...]
    variants: tuple[Variant, ...] = ()


class Synonym(Node, frozen=True):
    name: Name
    parameters: tuple[Name, ...]
    type: TypeExpr


class Class(Node, frozen=True):
    name: Name
    parameters: tuple[Name, ...]
    supers: tuple[Context, ...]
    members: tuple[Local, ...]


class Instance(Node, frozen=True):
    head: Context
    context: tuple[Context, ...]
    members: tuple[Local, ...]


class Import(Node, frozen=True):
    """Each module has an alias if `as` follows it."""

    modules: tuple[Name | Literal, ...]
    aliases: tuple[Name | None, ...]
    is_qualified: bool


class Module(Node, frozen=True):
    name: Name


Declaration = Local | DataType | Synonym | Class | Instance | Import | Module


class Save(Node, frozen=True):
    """`expr >> name`, or with a literal for a target, `expr >> "file.dyn"`."""

    expr: Expr
    target: Name | Literal
    fixity: Fixity | None


class Background(Node, frozen=True):
    """A line that ends in `&`."""

    work: Expr | Bind | Save


Item = Declaration | Statement | Save | Background
