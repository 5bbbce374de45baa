"""What a world gives to the actions that take it: the system, the shell's state, its services and the open scopes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from esther.compiler.codegen.linker import Linker
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Layer
from esther.effects.progress import Progress
from esther.effects.scopes import Closable, Scope, ScopeStack
from esther.effects.unchecked_failures import Unchecked
from esther.runtime.world import perform
from esther.system.interface import System
from esther.system.waiting import Waiter
from famke.signals import termination
from store.model.notation import quote
from store.model.types import Scheme
from store.model.values import Secret, Value, failure

FileIdentity = tuple[int, int]
"""A device and an inode."""

if TYPE_CHECKING:
    from esther.effects.logs.bookmarks import Bookmarks
    from esther.posix.state import Shell
    from famke.client import Peer
    from famke.wire.events import Kind


class Service:
    """Something that is set up on first need and lasts as long as the shell, such as the connection to Famke."""

    @property
    def can_split(self) -> bool:
        """If not, it is in the middle of something, and soon can."""
        return True

    def split(self) -> Callable[[bool], None] | None:
        """Prepare for a fork that takes over the line, and return what each side then calls with whether it is that.

        With None, the fork does without this service.
        """
        return None

    def flush(self) -> None:
        """Finish what a line that went well has begun, or raise."""

    def unawaited_failures(self) -> list[str]:
        """Return a report, once, of each process that has failed without anything waiting for it."""
        return []

    def end_line(self, *, was_interrupted: bool) -> None:
        pass

    def close(self) -> None:
        pass


_S = TypeVar("_S", bound=Service)


class ShellState(Struct):
    """`status` is `$?`, and `last_background` is `$!`.

    If `is_interactive`, this process has taken charge of Ctrl-Z for its programs.
    """

    arguments: tuple[str, ...] = ()
    script: Source = field(default_factory=lambda: Source(""))
    """The one that the arguments were given to."""
    format: str = "value"
    """What `--out` asked for."""
    sh: Shell | None = None
    """The variables, functions and options of commands, once one has run; see commands/state.py."""
    view: Any = None
    """Holds the descriptors that `exec` has opened, and what `ulimit` has set."""
    on_exit: Callable[[], None] = lambda: None
    """Runs the EXIT trap."""
    history: list[str] = []
    status: int = 0
    last_background: int | None = None
    layers: Callable[[], Sequence[Layer]] = list
    """Gives the names that `help` knows of."""
    is_interactive: bool = False
    host: str | None = None
    """In a Famke process, the name by which the user's shell knows this host."""
    line: str = ""
    """The line that is running, or the name of the script. The hosts that it calls put it in their records."""
    record: Callable[[Kind, str], None] = lambda kind, text: None
    """Under `--host`, on the host, puts an event in its record."""
    lacks_input: bool = False
    """In a Famke process, whether the caller has standard input, which ours must not pass off as empty."""
    followed: int = 0
    """How many files `follow` is reading."""
    input_format: str = ""
    """What `--in` says that standard input holds."""
    input_type: Scheme | None = None
    has_read_input: bool = False
    input_ahead: list[bytes] = []
    """What was read of standard input to find its type, and is still to be read as data."""
    conceal: Callable[[], None] = lambda: None
    """In a Famke process, this tells the kernel which secrets to scrub from our output."""

    @property
    def variables(self) -> Mapping[str, str]:
        """Those that are not exported. The others are the process's environment."""
        sh = self.sh
        return {} if sh is None else {name: sh.variables[name] for name in sh.variables.keys() - sh.exported}

    @property
    def functions(self) -> Mapping[str, object]:
        return {} if self.sh is None else self.sh.functions

    @property
    def aliases(self) -> Mapping[str, str]:
        return {} if self.sh is None else self.sh.aliases

    def forget(self, name: str) -> None:
        """Unset a variable of commands. Others may have started from that shell, so it is replaced."""
        if self.sh is not None and name in self.variables:
            self.sh = self.sh.copy_for(self.sh.system)
            self.sh.discard(name)

    def begin_line(self, line: str) -> None:
        self.line = line
        self.record("line", line)

    @property
    def prints_data(self) -> bool:
        """Whether standard output is for a program, for which a host's mark on a line would spoil it."""
        return self.format in ("json", "jsonl", "csv", "csv-unguarded")

    inputs: list[Callable[[], Iterable[FileIdentity]]] = []
    """Each gives files that are being read. They are asked only when a redirection is about to empty one."""


class Context(Struct, frozen=True):
    system: System
    linker: Linker
    home: str
    waiter: Waiter
    shell: ShellState
    services: dict[type[Service], Service] = {}
    """Those that have been set up, each under its class."""
    scopes: ScopeStack = field(default_factory=ScopeStack)
    """Those that have not ended, the outermost first."""
    progress: Progress = field(default_factory=Progress)
    bookmarks: Bookmarks | None = None
    """Under `watchAll`, how far the action has read the logs that it follows."""
    hosts_at_once: int | None = None
    """The limit that `atOnce` has set."""
    is_watching: bool = False
    """Under `watchAll`, on the caller's side. What it starts ends if it is lost, as it will be started anew."""
    attempts: list[tuple[bytes, Peer]] | None = None
    """Under `retry` and `supervise`, the requests that hosts may still be working on."""
    secret_settings: Mapping[str, tuple[Secret, str | None]] = {}
    """Those of `withSecretEnv`, which only programs see."""
    secret_headers: Sequence[tuple[object, str, Secret]] = ()
    """Those of `withSecretHeaders`: each is an origin, a name and a value."""
    unchecked: Unchecked = field(default_factory=Unchecked)
    pending_signals: set[int] = field(default_factory=lambda: termination.pending)

    @property
    def secret_variables(self) -> dict[str, Secret]:
        """Each setting holds for as long as its variable has the plain value that it hid, so `withEnv` overrides it."""
        settings, plain = self.secret_settings.items(), self.system.processes.environment()
        return {name: secret for name, (secret, hidden) in settings if plain.get(name) == hidden}

    def take_signals(self) -> None:
        with termination.safe_point():
            pass

    def service(self, kind: type[_S]) -> _S | None:
        return found if isinstance(found := self.services.get(kind), kind) else None

    def hidden_failures(self, *, is_last: bool, with_held: bool = False) -> list[str]:
        """Return reports of what nothing has looked at. Until the `is_last` line, a process may yet be waited for."""
        reports = self.unchecked.take(with_held=with_held)
        for service in list(self.services.values()) if is_last else ():
            reports += service.unawaited_failures()
        return reports

    def conclude(self, *, is_last: bool = True) -> None:
        """End the work of a process that answers to another. What it would leave unsaid is its failure."""
        self.scopes.innermost.drain_unread()
        for service in list(self.services.values()):
            service.flush()
        if reports := self.hidden_failures(is_last=is_last) + self.unchecked.take_printed():
            raise failure("host", "\n".join(reports))

    def require_input(self, reader: str = "The action") -> None:
        if self.shell.lacks_input:
            hint = "use `--host`, or pass a stream: `stdinLines |> \\ls -> on host (ls |> $(cat > f))`"
            raise failure("io", f"{reader} reads standard input, which `on` does not pass on\n{hint}")

    @contextmanager
    def reading_from(self, inputs: Callable[[], Iterable[FileIdentity]]) -> Iterator[None]:
        self.shell.inputs.append(inputs)
        try:
            yield
        finally:
            self.shell.inputs.remove(inputs)

    def open_scope(self) -> Scope:
        return Scope(self.scopes)

    def detached(self) -> Context:
        """Return a context with its own stack of scopes, for an action that takes turns with others."""
        return replace(self, scopes=ScopeStack())

    def complete(self, action: Value) -> Value:
        """Run an action in a scope of its own."""
        with Scope(self.scopes) as scope:
            return scope.finish(perform((action, action := None)[0], self))

    def own(self, *sources: Closable) -> None:
        """Give sources to the innermost scope."""
        self.scopes.innermost.sources += sources

    @property
    def sources(self) -> list[Closable]:
        """Those of all the scopes, the oldest first."""
        return [source for scope in self.scopes for source in scope.sources]

    def drain_unread(self, *, only_urgent: bool = False) -> None:
        for scope in self.scopes[:]:
            scope.drain_unread(only_urgent=only_urgent)

    def stop_sources(self) -> None:
        self.scopes[0].stop_sources()


@contextmanager
def reporting(verb: str, path: str) -> Iterator[None]:
    """Turn the system's refusal into an Esther failure that names the file."""
    if "\0" in path:
        raise failure("io", f"Cannot {verb} {quote(path)}: a path cannot hold a null character")
    try:
        yield
    except (OSError, UnicodeEncodeError) as error:
        hint = '\nonly a command expands `~`; getEnv "HOME" gives that folder' if path.startswith("~") else ""
        cause = getattr(error, "strerror", None) or error
        raise failure("io", f"Cannot {verb} {quote(path)}: {cause}{hint}") from None


def adopt(system: System, directory: str, environment: Mapping[str, str]) -> None:
    """Take on a working directory, if it is still there, and an environment."""
    with suppress(OSError):
        # A limited key may have no right to the directory that it starts in, and then cannot have left it.
        if system.guard.allows("look", directory):
            system.files.change_directory(directory)
    system.processes.environment().clear()
    system.processes.environment().update(environment)
