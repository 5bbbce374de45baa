"""The constructors of values of type `Command`. Each is named `_` and its class, and has its fields in order.

The compiler makes a `Line` of what stands inside `$( )`. Values are stored, so a released node never changes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from msgspec import Struct

if TYPE_CHECKING:
    from store.model.values import Secret


class Text(Struct, frozen=True):
    """Wildcards count only in text that is not quoted."""

    text: str
    is_quoted: bool


class Variable(Struct, frozen=True):
    """`$NAME`, or with the operator `:-` or `-`, `${NAME:-default}`. The names `?` and `$` are sh's."""

    name: str
    operator: str = ""
    default: Word = ()


class Home(Struct, frozen=True):
    user: str


class Nested(Struct, frozen=True):
    command: Command
    is_quoted: bool


class Values(Struct, frozen=True):
    """What a splice gave. The word is repeated for each."""

    texts: tuple[str, ...]


class Inserted(Struct, frozen=True):
    """What a splice gave that is a whole first word."""

    command: Command


class Script(Struct, frozen=True):
    """A whole first word: a text for Esther's own POSIX shell, whose arguments are the words after it.

    The `scope` is "apart" for one that runs as a program does, "exports" if its exported variables are kept, and
    "shared" if it sees and changes all of this shell's.
    """

    text: str
    scope: str


Part = Text | Variable | Home | Nested | Values | Inserted | Script
Word = tuple[Part, ...]


class Assignment(Struct, frozen=True):
    name: str
    value: Word


class Redirect(Struct, frozen=True):
    """The operator is `<`, `>`, `>>`, `<<<`, or `>&` with a descriptor or `-` for a target."""

    descriptor: int
    operator: str
    target: Word


class Simple(Struct, frozen=True):
    assignments: tuple[Assignment, ...] = ()
    words: tuple[Word, ...] = ()
    redirects: tuple[Redirect, ...] = ()


class Pipeline(Struct, frozen=True):
    stages: tuple[Command, ...]


class Joined(Struct, frozen=True):
    """The operator is `;`, `&&` or `||`."""

    left: Command
    operator: str
    right: Command


class Group(Struct, frozen=True):
    """`( ... )`: what it changes of the directory and environment ends with it."""

    command: Command
    redirects: tuple[Redirect, ...] = ()


class Timed(Struct, frozen=True):
    command: Command


class Background(Struct, frozen=True):
    """`command &`."""

    command: Command


class Setting(Struct, frozen=True):
    """A command under `withCwd`, `withEnv`, `allowCodes` or `readOnly`, whose name is the `kind`."""

    kind: str
    arguments: tuple[str, ...]
    command: Command


class SecretSetting(Setting, frozen=True):
    """A command under `withSecretEnv`. The `arguments` are the names of the variables."""

    secrets: tuple[Secret, ...]


class Feed(Struct):
    """A first stage that is Esther's own. Its `source` is an action, and once that has run, what it gave."""

    source: Any


class Line(Struct, frozen=True):
    """A text in Esther's dialect of sh, as its printer writes it, and what each splice gave."""

    text: str
    splices: tuple[Values | Inserted, ...]


Command = Simple | Pipeline | Joined | Group | Timed | Background | Setting | Feed
NODES: tuple[type[Struct], ...] = (
    Text, Variable, Home, Nested, Values, Inserted, Assignment, Redirect, Simple, Pipeline, Joined, Group, Timed,
    Setting, Feed, Background, Script, SecretSetting, Line,
)  # fmt: skip


RUN = "--run"
"""`esther --run` is `esther run`, even where a script is called `run`."""
