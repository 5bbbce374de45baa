"""Runs examples in a forked process, which is replaced if one of them stops it or runs too long.

Each doc gets a new shell and an empty folder. That shell reads the user's store, but keeps what it saves in memory, as
a dry run does. The programs and the Famke processes that it starts are given a temporary store.
"""

from __future__ import annotations

import os
import pickle
import select
import shutil
import signal
import socket
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from msgspec.structs import replace

from esther.commands.jobs.table import Jobs
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.effects.context import Context, ShellState
from esther.library.examples.notation import Doc, Example, Outcome
from esther.runtime.failures import Exit
from esther.session.outcome import attempt, to_end
from esther.session.output.display import Display
from esther.session.session import Session
from esther.session.workspace import SEARCH_PATH, Workspace
from esther.system.real.files import RealFiles
from esther.system.real.system import RealSystem
from esther.system.waiting import Waiter
from famke.signals import termination
from store.errors import StoreError
from store.model.notation import show_scheme
from store.model.types import Scheme
from store.model.values import Value
from store.names import directory

_MOST_OUTPUT = 1 << 20


@contextmanager
def scratch_folder() -> Iterator[str]:
    """Give a temporary folder, which holds the temporary store. Any kernel that was started for that ends with it."""
    with tempfile.TemporaryDirectory(prefix="esther-test-", ignore_cleanup_errors=True) as folder:
        os.mkdir(_home(folder), 0o700)
        try:
            yield os.path.realpath(folder)
        finally:
            from famke.admin import control

            control.stop(_home(os.path.realpath(folder)))


def _home(scratch: str) -> str:
    return os.path.join(scratch, "store")


class Runner:
    def __init__(self, workspace: Workspace, layers: Sequence[Layer], scratch: str, seconds: float) -> None:
        self.workspace, self.layers, self.scratch, self.seconds = workspace, layers, scratch, seconds
        self._worker: _Worker | None = None

    def outcomes(self, doc: Doc) -> Iterator[Outcome]:
        """Run a doc's examples, up to one that does not come to its end."""
        for saved in directory.HOME, directory.HISTORY:
            shutil.rmtree(os.path.join(_home(self.scratch), saved), ignore_errors=True)
        with tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as folder:
            self._worker = self._worker or _Worker(partial(_serve, self.workspace, self.layers, _home(self.scratch)))
            for example in doc:
                outcome = self._worker.ask((folder, example, example is doc[-1]), self.seconds)
                if outcome.fault:
                    self.close()
                yield replace(outcome, out=outcome.out.replace(folder, "$PWD"), err=outcome.err.replace(folder, "$PWD"))
                if outcome.fault:
                    return

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.end()


class _Worker:
    """A process in a session of its own, with no terminal and no input, whose output comes through two pipes."""

    def __init__(self, serve: Callable[[socket.socket], None]) -> None:
        (self.link, theirs), (out, err) = socket.socketpair(), (os.pipe(), os.pipe())
        self.pipes, self.process = (out[0], err[0]), os.fork()
        if not self.process:
            try:
                os.setsid()
                termination.watch()
                for target, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), out[1], err[1])):
                    os.dup2(descriptor, target)
                for descriptor in self.link.detach(), *out, *err:
                    os.close(descriptor)
                with suppress(EOFError):
                    serve(theirs)
            except Exception:
                traceback.print_exc()
            finally:
                termination.leave(0)
        for descriptor in theirs.detach(), out[1], err[1]:
            os.close(descriptor)

    def ask(self, request: tuple[str, Example, bool], seconds: float) -> Outcome:
        """The reply is sent after the output, so it is read only once the pipes are empty."""
        printed, deadline = {pipe: bytearray() for pipe in self.pipes}, time.monotonic() + seconds
        watched, outcome = [*self.pipes, self.link.fileno()], None
        with suppress(OSError):
            self.link.sendall(pickle.dumps(request))
        while outcome is None:
            ready = select.select(watched, [], [], max(0, deadline - time.monotonic()))[0]
            if not ready:
                outcome = Outcome("", "", 0, fault=f"it did not end within {seconds:g} s; --timeout gives it longer")
            elif sum(map(len, printed.values())) > _MOST_OUTPUT:
                outcome = Outcome("", "", 0, fault="it was stopped after printing 1 MiB")
            elif ready[0] not in printed:
                outcome = self._reply()
            elif data := os.read(ready[0], 1 << 16):
                printed[ready[0]] += data
            else:
                watched.remove(ready[0])
        out, err = [data.decode(errors="surrogateescape") for data in printed.values()]
        return replace(outcome, out=out, err=err)

    def _reply(self) -> Outcome:
        with suppress(OSError, EOFError, pickle.UnpicklingError), self.link.makefile("rb") as replies:
            outcome: Outcome = pickle.load(replies)
            return outcome
        return Outcome("", "", 0, fault="it ended the shell that ran it")

    def end(self) -> None:
        """Let it clean up, and then kill what is left of its process group."""
        for pipe in self.pipes:
            os.close(pipe)
        try:
            termination.request(self.process)
            select.select([self.link], [], [], termination.KILL_SECONDS)
        finally:
            self.link.close()
            for kill in os.killpg, os.kill:
                with suppress(ProcessLookupError, PermissionError):
                    kill(self.process, signal.SIGKILL)
            os.waitpid(self.process, 0)


def _serve(workspace: Workspace, layers: Sequence[Layer], home: str, link: socket.socket) -> None:
    """The worker's loop, which ends with `EOFError` or `Terminated`."""
    requests = link.makefile("rb")
    while True:
        folder, example, is_last = pickle.load(requests)
        with _shell(workspace, layers, home, folder) as shell:
            while not is_last:
                link.sendall(pickle.dumps(shell.outcome(example, is_last=False)))
                _, example, is_last = pickle.load(requests)
            outcome = shell.outcome(example, is_last=True)
        link.sendall(pickle.dumps(outcome))


@contextmanager
def _shell(workspace: Workspace, layers: Sequence[Layer], home: str, folder: str) -> Iterator[_Shell]:
    """Afterwards the process is as it was, but for the code that it has compiled."""
    with ExitStack() as undo:
        undo.callback(os.environ.update, dict(os.environ))
        undo.callback(os.environ.clear)
        undo.callback(os.umask, mask := os.umask(0))
        os.umask(mask)
        os.chdir(folder)
        os.environ.update({"ESTHER_HOME": home, "PWD": folder, SEARCH_PATH: ""})
        workspace.system = system = RealSystem()
        system.files = _ReadOnlyStore()
        workspace.context = context = Context(system, workspace.linker, home, Waiter(system), ShellState())
        with closing(workspace):
            try:
                yield _Shell(workspace, layers)
            finally:
                if jobs := context.service(Jobs):
                    jobs.hang_up()


class _ReadOnlyStore(RealFiles):
    def write_store(self, write: Callable[[], object], saved: Iterable[str] = ()) -> bool:
        return False


class _Display(Display):
    result_type = ""

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        self.result_type = f" :: {show_scheme(scheme)}"
        super().write(value, scheme, typed, limit)


class _Shell(Session):
    def __init__(self, workspace: Workspace, layers: Sequence[Layer]) -> None:
        self._display, self._layers = _Display(workspace.system, "value"), layers
        super().__init__(workspace, self._display)

    def layers(self) -> list[Layer]:
        return [self.names, *self.imported, *self._layers]

    def outcome(self, example: Example, *, is_last: bool) -> Outcome:
        text, self._display.result_type = "\n".join(example.given), ""
        is_definition = not example.expected and self._is_definition(text)
        line = partial(attempt, self, partial(self.run_line, text))
        try:
            status = to_end(self, line) if is_last else line()
        except Exit as leaving:
            status = leaving.status
        return Outcome("", "", status, self._display.result_type, is_definition)

    def _is_definition(self, text: str) -> bool:
        with suppress(Problem, StoreError, RecursionError):  # Running it will report that.
            return not any(isinstance(item, tree.Expr) for item in self.parse_line(text))
        return False
