"""What a world gives to the actions that take it, and the scopes that its sources belong to.

An action that opens a source gives a lazy list and leaves the source open. `|>` passes that on as it is.
Everything else that runs an action, from `<-` to the shell's display, is the end of a scope.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from msgspec import Struct, field

from esther.compiler.codegen.linker import Linker
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Layer
from esther.effects.progress import Progress
from esther.effects.unchecked_failures import Unchecked
from esther.runtime.world import perform
from esther.system.interface import System
from esther.system.waiting import Waiter
from store.model.notation import quote
from store.model.values import Thunk, Value, failure, force_fully, iterate

FileIdentity = tuple[int, int]
"""A device and an inode."""

if TYPE_CHECKING:
    from esther.effects.logs.bookmarks import Bookmarks


class Closable(Protocol):
    @property
    def is_open(self) -> bool: ...

    def stop(self) -> None: ...


class UnreadStream:
    """A stream that is run for its effects too. If nothing has read from it when its scope ends well, it is drained."""

    def __init__(self, items: Value, is_urgent: bool = False) -> None:
        self.is_urgent = is_urgent
        """Whether it is due even earlier, before the next step of a flow that has an effect."""
        self.unread: Thunk | None = Thunk(_first_read, (self, items))

    @property
    def is_open(self) -> bool:
        return self.unread is not None

    def drain(self) -> None:
        if self.unread is not None:
            for _ in iterate(self.unread):
                pass

    def stop(self) -> None:
        self.unread = None


def _first_read(held: tuple[UnreadStream, Value]) -> Value:
    held[0].stop()
    return held[1]


_first_read.description = "a stream that is still being read"  # type: ignore[attr-defined]


class Service(Protocol):
    """Something that is set up on first need and lasts as long as the shell, such as the connection to Famke."""

    def flush(self) -> None:
        """Finish what a line that went well has begun, or raise."""

    def end_line(self, *, was_interrupted: bool) -> None: ...

    def close(self) -> None: ...


@runtime_checkable
class Supervisor(Protocol):
    """A service that starts processes."""

    def unawaited_failures(self) -> list[str]:
        """Return a report, once, of each that has failed without anything waiting for it."""


class ShellState(Struct):
    """`variables` are those set with `NAME=value` and not exported, and `status` is `$?`.

    `pipelines` counts those being run in place, whose programs share this process's group. If `is_interactive`,
    this process has taken charge of Ctrl-Z for them.
    """

    arguments: tuple[str, ...] = ()
    script: Source = field(default_factory=lambda: Source(""))
    """The one that the arguments were given to."""
    format: str = "value"
    """What `--out` asked for."""
    variables: dict[str, str] = {}
    status: int = 0
    layers: Callable[[], Sequence[Layer]] = list
    """Gives the names that `help` knows of."""
    pipelines: int = 0
    is_interactive: bool = False
    host: str | None = None
    """In a Famke process, the name by which the user's shell knows this host."""
    functions: dict[str, str] = {}
    """Those that sh has defined, each as the text of its definition."""
    aliases: dict[str, str] = {}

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
    services: dict[str, Service] = {}
    sources: list[Closable] = []
    """Those of all the scopes that have not ended, the outermost first."""
    progress: Progress = field(default_factory=Progress)
    bookmarks: Bookmarks | None = None
    """Under `watchAll`, how far the action has read the logs that it follows."""
    unchecked: Unchecked = field(default_factory=Unchecked)

    def hidden_failures(self, *, is_last: bool, with_held: bool = False) -> list[str]:
        """Return reports of what nothing has looked at. Until the `is_last` line, a process may yet be waited for."""
        reports = self.unchecked.take(with_held=with_held)
        for service in list(self.services.values()) if is_last else ():
            reports += service.unawaited_failures() if isinstance(service, Supervisor) else []
        return reports

    def conclude(self, *, is_last: bool = True) -> None:
        """End the work of a process that answers to another. What it would leave unsaid is its failure."""
        for service in list(self.services.values()):
            service.flush()
        if reports := self.hidden_failures(is_last=is_last) + self.unchecked.take_printed():
            raise failure("host", "\n".join(reports))

    @contextmanager
    def reading_from(self, inputs: Callable[[], Iterable[FileIdentity]]) -> Iterator[None]:
        self.shell.inputs.append(inputs)
        try:
            yield
        finally:
            self.shell.inputs.remove(inputs)

    def complete(self, action: Value) -> Value:
        """Run an action in a scope of its own."""
        mark = len(self.sources)
        try:
            result = perform((action, action := None)[0], self)
        except BaseException:
            self.stop_sources(mark)
            raise
        self.end_scope(mark, result)
        return result

    def end_scope(self, mark: int, result: Value) -> None:
        """End the scope that began when there were `mark` sources. Its result gets all that it needs of them."""
        try:
            if any(source.is_open for source in self.sources[mark:]):
                force_fully(result)
                self.drain_unread(mark)
        finally:
            self.stop_sources(mark)

    def drain_unread(self, mark: int = 0, *, only_urgent: bool = False) -> None:
        for source in self.sources[mark:]:
            if isinstance(source, UnreadStream) and (source.is_urgent or not only_urgent):
                source.drain()

    def stop_sources(self, mark: int = 0) -> None:
        """The newest goes first, as it may be reading from an older one."""
        while len(self.sources) > mark:
            self.sources[-1].stop()
            self.sources.pop()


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
        system.files.change_directory(directory)
    system.processes.environment().clear()
    system.processes.environment().update(environment)
