"""What can go wrong in a script, and the ways out of a command other than its end.

Whoever raises a `ShellError` only words it. The machine prints it, and decides by POSIX's table of the consequences
of errors whether the shell goes on.
"""

from __future__ import annotations

FAILED, MISUSED, NOT_EXECUTABLE, NOT_FOUND, SIGNALLED = 1, 2, 126, 127, 128


class ShellError(Exception):
    """A failed expansion, assignment, redirection or built-in. The machine adds the place and the built-in's name."""

    def __init__(self, message: str, status: int = FAILED) -> None:
        super().__init__(message)
        self.message, self.status = message, status


class UsageError(ShellError):
    def __init__(self, message: str) -> None:
        super().__init__(message, MISUSED)


class Exit(BaseException):
    """Leave this shell or subshell, by way of its EXIT trap."""

    def __init__(self, status: int) -> None:
        self.status = status


class Interrupt(BaseException):
    """A signal cut short the typing or the expansion of a command. The machine will find it among those caught."""


def reason(error: OSError) -> str:
    return error.strerror or str(error)
