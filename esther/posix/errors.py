"""Exit statuses, errors, and the exceptions that end a command early.

Code that raises a `ShellError` gives only the message. The machine prints it, and decides whether the shell exits by
POSIX's table "Consequences of Shell Errors".
"""

from __future__ import annotations

FAILED, MISUSED, NOT_EXECUTABLE, NOT_FOUND, SIGNALLED = 1, 2, 126, 127, 128


class ShellError(Exception):
    """A failed expansion, assignment, redirection or built-in. The machine adds the line and the built-in's name."""

    def __init__(self, message: str, status: int = FAILED) -> None:
        super().__init__(message)
        self.message, self.status = message, status


class UsageError(ShellError):
    def __init__(self, message: str) -> None:
        super().__init__(message, MISUSED)


class WordError(ShellError):
    """A word that the safe rules of Esther's dialect refuse. The message may have a hint on a second line."""


class Refusal(ShellError):
    """Outside POSIX, a built-in cannot do what the commands after it rely on. The message is a whole sentence."""


def unsupported(what: str) -> Refusal:
    return Refusal(f"`{what}` is not supported", MISUSED)


class Exit(BaseException):
    """Exit this shell or subshell, after running its EXIT trap."""

    def __init__(self, status: int) -> None:
        self.status = status


class Interrupt(BaseException):
    """A signal interrupted the reading or expansion of a command. The machine finds it in `caught_signals`."""


def reason(error: OSError) -> str:
    return error.strerror or str(error)
