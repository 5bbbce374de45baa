"""Scopes, which own open sources, clean-ups and a deadline, and end them however the scope's block ends.

An action that opens a source gives a lazy list and leaves the source open. `|>` passes that on as it is.
Everything else that runs an action, from `<-` to the shell's display, does so in a scope.

A clean-up is not cut short, within the grace period, by a signal to end (famke/signals/termination.py), a deadline,
or the cancelling of its strand. Only Ctrl-C ends it early, as the user is there to ask for that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

from esther.runtime.failures import CATCHABLE, Exit, as_dynamic, as_error
from esther.runtime.show import show_real
from esther.system import files
from esther.system.interface import STDERR
from esther.system.waiting import Waiter
from famke.signals import handlers, termination
from store.model.values import Moved, Thunk, Unwinding, Value, failure, force_fully, iterate, passes_through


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


class Scope:
    """A new one is the innermost of its stack, until its `with` block ends.

    Then its sources are stopped, and after that its clean-ups and its deadline end, the newest first.
    """

    def __init__(self, stack: ScopeStack) -> None:
        self.sources: list[Closable] = []
        self._stack, self._depth = stack, len(stack)
        self._exits: ExitStack | None = None
        stack.append(self)
        stack.innermost = self

    def __enter__(self) -> Scope:
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._exits is None:
            self._close()
        else:
            self._exits.callback(self._close)
            self._exits.__exit__(*exception)

    def _close(self) -> None:
        try:
            self.stop_sources()
        finally:
            del self._stack[self._depth :]
            outer = self._stack.innermost = self._stack[-1]
            outer.sources += self.sources  # If stopping them was interrupted, the outer scope tries again.

    def limit(self, seconds: float) -> None:
        """Set a deadline. It interrupts a pure computation as much as a wait, and no `try` inside can catch that."""
        expired = Unwinding(failure("timeout", f"Timed out after {show_real(seconds)} seconds").dynamic)

        def expire(*_: object) -> None:
            raise expired

        self._exits = self._exits or ExitStack()
        self._exits.callback(setattr, expired, "is_under_way", False)
        try:
            self._exits.enter_context(handlers.alarm(seconds, expire))
        except ValueError:
            raise failure("timeout", "`timeout` works only on Python's main thread") from None

    def defer(self, waiter: Waiter, clean_up: Callable[[], object]) -> None:
        self._exits = self._exits or ExitStack()
        self._exits.enter_context(termination.owing_clean_up())
        self._exits.enter_context(_ensuring(waiter, clean_up))

    def finish(self, result: Value) -> Value:
        """Give the scope's result all that it needs of the sources, which are about to be stopped."""
        if any(source.is_open for source in self.sources):
            force_fully(result)
            self.drain_unread()
        return result

    def end_step(self, earlier: int, result: Value) -> None:
        """End a step of a `do`, before which this scope had `earlier` sources.

        Few steps open any, so a step gets a scope only now, and a loop of actions stays a plain loop.
        """
        with Scope(self._stack) as step:
            step.sources, self.sources = self.sources[earlier:], self.sources[:earlier]
            step.finish(result)

    def drain_unread(self, *, only_urgent: bool = False) -> None:
        for source in self.sources[:]:
            if isinstance(source, UnreadStream) and (source.is_urgent or not only_urgent):
                source.drain()

    def stop_sources(self) -> None:
        """Those of inner scopes too. The newest goes first, as it may be reading from an older one."""
        for scope in reversed(self._stack[self._depth :]):
            while scope.sources:
                scope.sources[-1].stop()
                scope.sources.pop()


class ScopeStack(list[Scope]):
    """It starts with its outermost scope, which never ends."""

    __slots__ = ("innermost",)
    innermost: Scope
    """Each step of a `do` reads it twice, and an attribute is much quicker than `[-1]`."""

    def __init__(self) -> None:
        Scope(self)


@contextmanager
def _ensuring(waiter: Waiter, clean_up: Callable[[], object]) -> Iterator[None]:
    """If the clean-up fails after a stop, that is reported and the stop goes on, or else `try` could undo it."""
    try:
        yield
    except BaseException as cause:
        if Moved.is_under_way:
            raise
        try:
            _run_shielded(waiter, clean_up)
        except CATCHABLE as error:
            if passes_through(error) or (isinstance(cause, Exception | Exit) and not passes_through(cause)):
                raise
            _report(waiter, error)
        raise
    _run_shielded(waiter, clean_up)


def _run_shielded(waiter: Waiter, clean_up: Callable[[], object]) -> None:
    shield = waiter.strand.cleaning_up() if waiter.strand else handlers.alarm_postponed(termination.GRACE_SECONDS)
    with termination.cleaning_up(), shield:
        clean_up()


def _report(waiter: Waiter, error: Exception) -> None:
    from esther.compiler.diagnostics.render import headline

    with suppress(OSError):
        message = f"A clean-up failed: {as_error(as_dynamic(error)).message}"
        files.write_text(waiter.system, STDERR, headline(message) + "\n")
