"""The syntax of sh: words, redirections and commands.

Trees are immutable, and hold no aliases, comments or line continuations. `line` counts from 1 and is the line on which
the command starts. Adjacent parts of a word are never both `Literal` or both `Quoted`.
"""

from __future__ import annotations

from msgspec import Struct

# Words


class Literal(Struct, frozen=True):
    """Text with no quotes of its own. It is quoted only if what holds it is."""

    text: str


class Quoted(Struct, frozen=True):
    """Text from single quotes, `$'...'` or after a backslash. It may be empty."""

    text: str


class DoubleQuoted(Struct, frozen=True):
    parts: Word


class Tilde(Struct, frozen=True):
    """`~user`, found wherever POSIX expands one. The shell's own user is the empty name."""

    user: str


class Parameter(Struct, frozen=True):
    """`$name` or `${name<operator>word}`. The name may be a number or one of `@*#?-$!`.

    The operator is empty, one of `- = ? +` with or without a colon before it, or one of `# ## % %%`. The word of the
    last four is a pattern, which double quotes around the whole expansion do not quote.
    """

    name: str
    operator: str = ""
    word: Word = ()


class Length(Struct, frozen=True):
    """`${#name}`."""

    name: str


class BadSubstitution(Struct, frozen=True):
    """A `${...}` of some other shell, as written. It is an error only if it is expanded."""

    text: str


class Substitution(Struct, frozen=True):
    """`$(body)` or backquotes. An empty body is an empty `Sequence`."""

    body: Command


class Arithmetic(Struct, frozen=True):
    """`$((parts))`. The parts expand as in double quotes."""

    parts: Word


Part = Literal | Quoted | DoubleQuoted | Tilde | Parameter | Length | BadSubstitution | Substitution | Arithmetic
Word = tuple[Part, ...]

# Redirections. Each has its descriptor, whether or not that was written.


class FileRedirection(Struct, frozen=True):
    """After `<`, `>`, `>|`, `>>` or `<>` the target is a path. After `<&` or `>&` it is a descriptor or `-`."""

    descriptor: int
    operator: str
    target: Word


class HereDocument(Struct):
    """The body expands as in double quotes. After a quoted delimiter it is a single `Quoted`.

    It follows the line that names it, so the parser sets it late. Nothing else may.
    """

    descriptor: int
    body: Word


Redirection = FileRedirection | HereDocument

# Commands


class Assignment(Struct, frozen=True):
    name: str
    value: Word


class Simple(Struct, frozen=True):
    assignments: tuple[Assignment, ...]
    words: tuple[Word, ...]
    redirections: tuple[Redirection, ...]
    line: int = 0


class Pipeline(Struct, frozen=True):
    """Two commands or more."""

    commands: tuple[Command, ...]


class Not(Struct, frozen=True):
    body: Command


class AndOr(Struct, frozen=True):
    """The operator is `&&` or `||`."""

    left: Command
    operator: str
    right: Command


class Sequence(Struct, frozen=True):
    """Never exactly one command. None at all is a blank line, or the body of an empty `case` arm or substitution."""

    commands: tuple[Command, ...]


class Background(Struct, frozen=True):
    body: Command


class Subshell(Struct, frozen=True):
    body: Command


class Group(Struct, frozen=True):
    """`{ body; }`."""

    body: Command


class Redirected(Struct, frozen=True):
    """A compound command with redirections."""

    body: Command
    redirections: tuple[Redirection, ...]
    line: int = 0


class If(Struct, frozen=True):
    """An `elif` is an `If` in `otherwise`."""

    condition: Command
    then: Command
    otherwise: Command | None = None


class While(Struct, frozen=True):
    condition: Command
    body: Command
    is_until: bool = False


class For(Struct, frozen=True):
    """Without `in`, the parser supplies the word `"$@"`."""

    name: str
    words: tuple[Word, ...]
    body: Command
    line: int = 0


class Arm(Struct, frozen=True):
    """It `falls_through` if it ends in `;&`."""

    patterns: tuple[Word, ...]
    body: Command
    falls_through: bool = False


class Case(Struct, frozen=True):
    subject: Word
    arms: tuple[Arm, ...]
    line: int = 0


class FunctionDefinition(Struct, frozen=True):
    name: str
    body: Command
    line: int = 0


Command = (
    Simple
    | Pipeline
    | Not
    | AndOr
    | Sequence
    | Background
    | Subshell
    | Group
    | Redirected
    | If
    | While
    | For
    | Case
    | FunctionDefinition
)
