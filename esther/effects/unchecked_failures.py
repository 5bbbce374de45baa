"""Failures that are values or belong to other processes, and that nothing has looked at.

`onAll` and `monitor` give a failure as an `Err` instead of raising it. Such a result is wrapped in a thunk that notes
when it is evaluated. If the program lets go of it before that, nothing ever can look, and the failure is reported.
A message that holds such a thunk, however deep, says so, and its receiver watches the result from then on.
"""

from __future__ import annotations

import gc
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from store.model.values import Error, Raised, Thunk, Value, constructor, evaluated, failure, watched

_ERR = constructor("Err", 1)
Failures = list[tuple[str, Error]]
"""Each with its host."""

_HINT = "`raiseFailures` or `onEach` stops at a failure, and `failures` or `isOk` looks at one"


class Watch:
    """Stands for the results of one call. To look at any of them is to take charge of them all."""

    def __init__(self, unchecked: Unchecked) -> None:
        self._unchecked, self._is_read = unchecked, False
        self.failures: Failures = []

    def __call__(self) -> None:
        if not self._unchecked.is_copying:
            self._is_read = True
            self.failures.clear()

    def __bool__(self) -> bool:
        return bool(self.failures)

    def wrap(self, result: Value, host: str) -> Value:
        if not self._is_read and (error := error_in(result)) is not None:
            if not self.failures:
                self._unchecked.watches.append((weakref.ref(self), self.failures))
            self.failures.append((host, error))
        return Thunk(watched, (result, self, host))


def error_in(result: Value) -> Error | None:
    is_error = type(result := evaluated(result)) is tuple and result[0] is _ERR
    return error if is_error and type(error := evaluated(result[1])) is Error else None


class Unchecked:
    def __init__(self) -> None:
        self.watches: list[tuple[weakref.ref[Watch], Failures]] = []
        self.printed: dict[str, Error] = {}
        """The failures that have ended in a table, by host. They still decide the status."""
        self.is_copying = False
        self.has_reported = False
        """Whether a report was made while the line went on."""
        self.cancelled: set[str] = set()
        """The processes that were stopped on purpose, whose end is no failure."""

    def take(self, *, with_held: bool = False, collects: bool = True) -> list[str]:
        """Return a report for each call whose results were dropped, or `with_held`, are still unread."""
        self.watches = [each for each in self.watches if each[1]]
        if collects and not with_held and any(watch() is not None for watch, _ in self.watches):
            gc.collect()
        watches, due = self.watches, list[Failures]()
        self.watches = []
        for watch, failures in watches:
            if with_held or watch() is None:
                due.append(failures)
            else:
                self.watches.append((watch, failures))
        return [f"{describe(failures, 'Nothing looked at the failure on')}\n{_HINT}" for failures in due]

    def take_printed(self) -> list[str]:
        """Return why a line fails that has otherwise gone well."""
        reports = [describe(list(self.printed.items()), "Failed on")] if self.printed else []
        reports += ["Nothing looked at the failures above"] if self.has_reported else []
        self.printed, self.has_reported = {}, False
        return reports

    def watcher(self) -> Callable[[Value, int, str], Value]:
        """Return what takes charge of the results in one message. Those of a call have the same number."""
        watches: dict[int, Watch] = {}

        def watch(result: Value, number: int, host: str) -> Value:
            if type(result) is not tuple or len(result) != 2 or (type(result[1]) is Thunk and result[0] is _ERR):
                return result
            return watches.setdefault(number, Watch(self)).wrap(result, host)

        return watch

    @contextmanager
    def copying(self) -> Iterator[None]:
        """Encoding a result hands it over to another, except in this block, where the shell keeps it as a name."""
        self.is_copying = True
        try:
            yield
        finally:
            self.is_copying = False

    def forget(self) -> None:
        """In a fork, these are the original's to report."""
        self.watches, self.printed, self.has_reported = [], {}, False


def describe(failures: Failures, opening: str) -> str:
    messages = dict.fromkeys([error.message for _, error in failures])
    return "\n".join([f"{opening} {', '.join([host for host, _ in failures])}", *messages, *_output(failures)])


def combined(failures: Failures, notes: Sequence[str] = ()) -> Raised:
    """Return one failure for those of several hosts. It has the place and the status of the first."""
    hosts, errors = zip(*failures, strict=True)
    message = "\n".join([f"Failed on {', '.join(hosts)}", *[error.message for error in errors], *notes])
    return failure("host", message, errors[0].trace, errors[0].status, tuple(_output(failures)))


def _output(failures: Failures) -> list[str]:
    return [f"[{host}] {line}".rstrip() for host, error in failures for line in error.output]
