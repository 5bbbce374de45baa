"""The syntax of sh: words, redirections and commands.

Trees are immutable, and hold no aliases, comments or line continuations. `line` counts from 1 and is the line on which
the command starts. Adjacent parts of a word are never both `Literal` or both `Quoted`. A command that expands words
has the dialect of its text, so a function keeps its meaning wherever it is called.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum
from typing import Any, ClassVar, TypeVar

from msgspec import Struct, structs


class Dialect(Enum):
    POSIX = "posix"
    BASH = "bash"  # bash's extensions.
    ESTHER = "esther"  # Those, splices, and the safe rules of expansion.


POSIX, BASH, ESTHER = Dialect
_T = TypeVar("_T")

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


class BashParameter(Parameter, frozen=True):
    """`${<prefix>name[subscript]<operator>word}`, where that is more than POSIX has. The prefix is `#`, `!` or empty.

    The further operators are `:` with a length for `second`, `/ // /# /%` with a replacement for `second`,
    `^ ^^ , ,,`, and `@` with a letter. After the prefix `!`, the operators `*` and `@` list names.
    """

    second: Word | None = None
    subscript: Word | None = None
    prefix: str = ""


class FileContents(Struct, frozen=True):
    """`$(<path)`."""

    path: Word


class ProcessSubstitution(Struct, frozen=True):
    """`<(body)` or `>(body)`."""

    operator: str
    body: Command


class Alternatives(Struct, frozen=True):
    """`{a,b}`."""

    words: tuple[Word, ...]


class Range(Struct, frozen=True):
    """`{first..last..step}`, of numbers or letters. The step is positive."""

    first: str
    last: str
    step: int = 1


class ArrayLiteral(Struct, frozen=True):
    """The `(a [key]=b)` that ends an assignment. An element with a key is an assignment without a name."""

    elements: tuple[Word | Assignment, ...]


class Splice(Struct, frozen=True):
    """The place of the Esther expression with this number. A tree that is to run has one of the next two there."""

    number: int


class Values(Struct, frozen=True):
    """What a splice gave. The word is repeated for each."""

    texts: tuple[str, ...]


class Inserted(Struct, frozen=True):
    """The command that a splice gave as a whole first word, and its text. Only the typed shell can run it."""

    text: str
    command: object


Part = (
    Literal | Quoted | DoubleQuoted | Tilde | Parameter | Length | BadSubstitution | Substitution | Arithmetic
    | FileContents | ProcessSubstitution | Alternatives | Range | ArrayLiteral | Splice | Values | Inserted
)  # fmt: skip
Word = tuple[Part, ...]

# Redirections. Each has its descriptor, whether or not that was written.


class FileRedirection(Struct, frozen=True):
    """After `<`, `>`, `>|`, `>>` or `<>` the target is a path. After `<&` or `>&` it is a descriptor or `-`."""

    descriptor: int
    operator: str
    target: Word


class HereDocument(Struct):
    """The body expands as in double quotes. After a quoted delimiter it is a single `Quoted`.

    It follows the line that names it, so the parser sets it late. Nothing else may. If it `is_string`, it is the word
    after `<<<` and then a part for the newline.
    """

    descriptor: int
    body: Word
    is_string: bool = False


Redirection = FileRedirection | HereDocument

# Commands


class Compiled(Struct, frozen=True, dict=True):
    """A node in which the machine keeps the code that it has made of it. That is no part of the tree."""

    code: ClassVar[Any] = None

    def keep(self, code: _T) -> _T:
        vars(self)["code"] = code
        return code


class Assignment(Struct, frozen=True):
    """`name=value`, or bash's `name[subscript]+=value`."""

    name: str
    value: Word
    subscript: Word | None = None
    appends: bool = False

    @property
    def is_plain(self) -> bool:
        return self.subscript is None and not self.appends and not (self.value and type(self.value[-1]) is ArrayLiteral)


class Simple(Compiled, frozen=True):
    assignments: tuple[Assignment, ...]
    words: tuple[Word, ...]
    redirections: tuple[Redirection, ...]
    line: int = 0
    dialect: Dialect = POSIX


class Pipeline(Struct, frozen=True):
    """Two commands or more."""

    commands: tuple[Command, ...]
    dialect: Dialect = POSIX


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
    dialect: Dialect = POSIX


class If(Struct, frozen=True):
    """An `elif` is an `If` in `otherwise`."""

    condition: Command
    then: Command
    otherwise: Command | None = None


class While(Struct, frozen=True):
    condition: Command
    body: Command
    is_until: bool = False


class For(Compiled, frozen=True):
    """Without `in`, the parser supplies the word `"$@"`."""

    name: str
    words: tuple[Word, ...]
    body: Command
    line: int = 0
    dialect: Dialect = POSIX


class Arm(Struct, frozen=True):
    """It `falls_through` if it ends in `;&`, and `tests_next` if it ends in `;;&`."""

    patterns: tuple[Word, ...]
    body: Command
    falls_through: bool = False
    tests_next: bool = False


class Case(Compiled, frozen=True):
    subject: Word
    arms: tuple[Arm, ...]
    line: int = 0
    dialect: Dialect = POSIX


class FunctionDefinition(Struct, frozen=True):
    name: str
    body: Command
    line: int = 0
    dialect: Dialect = POSIX


NUMERIC_TESTS = frozenset({"-eq", "-ne", "-lt", "-le", "-gt", "-ge"})


class Test(Struct, frozen=True):
    """Within `[[ ]]`, an operator with one operand or two. A word alone has the operator `-n`."""

    operator: str
    operands: tuple[Word, ...]


class Logic(Struct, frozen=True):
    """Within `[[ ]]`, `&&` or `||` with two operands or more, or `!` with one."""

    operator: str
    operands: tuple[Test | Logic, ...]


class Conditional(Compiled, frozen=True):
    """`[[ condition ]]`."""

    condition: Test | Logic
    line: int = 0
    dialect: Dialect = BASH


class Evaluation(Compiled, frozen=True):
    """`((parts))`."""

    parts: Word
    line: int = 0
    dialect: Dialect = BASH


class ArithmeticFor(Compiled, frozen=True):
    """`for ((start; condition; step))`. What is blank is an empty word."""

    start: Word
    condition: Word
    step: Word
    body: Command
    line: int = 0
    dialect: Dialect = BASH


class Timed(Struct, frozen=True):
    """`time body`, which `is_portable` after `-p`."""

    body: Command
    is_portable: bool = False


class Embedded(Struct):
    """A command of the typed shell's own, which only that can run. No text is parsed to one."""

    def as_sh(self) -> Command:
        """Return the nearest that sh has, for showing."""
        raise NotImplementedError


Command = (
    Simple | Pipeline | Not | AndOr | Sequence | Background | Subshell | Group | Redirected | If | While | For | Case
    | FunctionDefinition | Conditional | Evaluation | ArithmeticFor | Timed | Embedded
)  # fmt: skip


def walk(root: object) -> Iterator[Struct]:
    """Yield the nodes of a command or a word, each before its parts, from left to right."""
    pending = [root]
    while pending:
        if isinstance(node := pending.pop(), tuple):
            pending += reversed(node)
        elif isinstance(node, Struct):
            yield node
            if not isinstance(node, Inserted):
                pending += reversed(structs.astuple(node))
