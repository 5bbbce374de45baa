"""Failures that are values or belong to other processes, and that nothing has looked at.

`onAll` and `monitor` give a failure as an `Err` instead of raising it. Such a result is wrapped in a thunk that notes
when it is evaluated. If the program lets go of it before that, nothing ever can look, and the failure is reported.
"""

from __future__ import annotations

import gc
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from store.model.values import Thunk, Value, watched

Failures = list[tuple[str, str]]
"""Each is a host and a message."""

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

    def wrap(self, result: Value) -> Value:
        return Thunk(watched, (result, self))

    def add(self, host: str, message: str) -> None:
        if not self._is_read:
            if not self.failures:
                self._unchecked.watches.append((weakref.ref(self), self.failures))
            self.failures.append((host, message))


class Unchecked:
    def __init__(self) -> None:
        self.watches: list[tuple[weakref.ref[Watch], Failures]] = []
        self.printed: dict[str, str] = {}
        """The failures that have ended in a table, by host. They still decide the status."""
        self.is_copying = False
        self.has_reported = False
        """Whether a report was made while the line went on."""
        self.cancelled: set[str] = set()
        """The processes that were stopped on purpose, whose end is no failure."""

    def take(self, *, with_held: bool = False, collects: bool = True) -> list[str]:
        """Return a report for each call whose results were dropped, or `with_held`, are still unread."""
        self.watches = [each for each in self.watches if each[1]]
        if collects and not with_held and any(watch() for watch, _ in self.watches):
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


def describe(failures: Sequence[tuple[str, str]], opening: str) -> str:
    messages = dict.fromkeys([message for _, message in failures])
    return "\n".join([f"{opening} {', '.join([host for host, _ in failures])}", *messages])
