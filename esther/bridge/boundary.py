"""Where control passes between Python and Esther, and each side's exceptions become the other's."""

from __future__ import annotations

import select
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from msgspec import Struct, field

from esther.bridge import settings
from esther.bridge.errors import EstherError, Failed, MissingName, Rejected, TypeMismatch
from esther.compiler.codegen.linker import Linker
from esther.compiler.diagnostics.problems import Problem
from esther.effects.context import Context
from esther.runtime.failures import CATCHABLE, EXHAUSTION, Exit, as_dynamic, as_error
from esther.system.interface import STDOUT
from famke.signals.termination import Terminated
from store.errors import StoreError
from store.model.values import Raised, failure

_TYPE_PROBLEMS = ("cannot-apply", "type-mismatch", "pattern-type", "no-field", "no-instance")


class Boundary(Struct, frozen=True):
    """What Python needs to evaluate Esther values. A thunk is for one thread at a time, hence the lock.

    Actions run in the `context`, which a pure plug-in lacks. `aborts` are the interrupts and exhausted limits so far.
    """

    linker: Linker
    context: Context | None = None
    aborts: list[BaseException] = field(default_factory=list)
    lock: threading.RLock = field(default_factory=threading.RLock)
    origin: str = ""
    """Ends the name of a function or iterator that a plug-in hands over, as in " from `f`"."""

    def nested(self, context: Context | None, origin: str = "") -> Boundary:
        """Return the boundary for one call of a plug-in, whose own threads may enter while its caller waits."""
        return Boundary(self.linker, context, self.aborts, origin=origin)

    @contextmanager
    def entering(self) -> Iterator[None]:
        """Run Esther code for Python. Nothing but an `EstherError` or a fresh `KeyboardInterrupt` comes out."""
        _flush()
        with self.lock, settings.for_esther():
            try:
                yield
            except EstherError:
                raise
            except Problem as problem:
                raise rejection(problem) from None
            except CATCHABLE as error:
                raise self._failed(error) from error.__cause__
            except KeyboardInterrupt as interrupt:
                if interrupt in self.aborts:  # A thunk remembered it.
                    raise Failed("The evaluation of this value was interrupted earlier", "interrupt") from None
                self._note_abort(interrupt)
                raise
            except Exit as leaving:
                raise Failed(f"The line exited with status {leaving.status}", "exit") from None
            except OSError as error:
                raise Failed(f"Cannot write the output: {error.strerror}", "io") from error
            except Exception as error:
                raise Failed(f"Internal error: {describe(error)}", "internal") from error

    @contextmanager
    def leaving(self, name: str) -> Iterator[None]:
        """Run Python code for Esther. Whatever it raises is a failure that `try` can catch, signals aside."""
        with settings.for_python():
            try:
                yield
            except (Raised, StoreError, MemoryError, KeyboardInterrupt, Terminated):
                raise
            except Failed as error:
                linker, raised = error._origin or (None, error)
                raise (raised if linker is self.linker else failure(error.kind, str(error))) from error.__cause__
            except BaseException as error:
                if isinstance(error, BrokenPipeError) and _is_output_closed():
                    raise  # The shell's reader has had enough, which is no fault of the plug-in.
                raise failure("python", f"{name} raised {describe(error)}") from error
            finally:
                _flush()

    def _failed(self, error: Exception) -> Failed:
        if isinstance(error, EXHAUSTION):
            self._note_abort(error)
        exception = as_dynamic(error)
        cause = as_error(exception)
        failed = Failed(cause.message, cause.kind)
        failed._origin = self.linker, Raised(exception)
        return failed

    def _note_abort(self, error: BaseException) -> None:
        error.__traceback__ = None  # It would keep a million frames alive.
        self.aborts.append(error)
        self.linker.forget()


def rejection(problem: Problem) -> Rejected:
    code = problem.headline.code
    kind = MissingName if code.startswith("undefined") else TypeMismatch if code in _TYPE_PROBLEMS else Rejected
    first, newline, rest = str(problem).partition("\n")
    return kind(first.removeprefix("*** ").removesuffix(" ***") + newline + rest)


def describe(error: BaseException) -> str:
    with suppress(Exception):
        return f"{type(error).__name__}: {error}".removesuffix(": ")
    return type(error).__name__


def _is_output_closed() -> bool:
    watch = select.poll()
    watch.register(STDOUT, select.POLLERR)
    return bool(watch.poll(0))


def _flush() -> None:
    """Esther writes to the descriptors themselves, so what Python holds back would come too late, or never."""
    for stream in sys.stdout, sys.stderr:
        with suppress(AttributeError, ValueError):
            stream.flush()
