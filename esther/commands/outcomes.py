"""How a command ended."""

from __future__ import annotations

import os
import signal
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from msgspec import Struct
from msgspec.structs import replace

from esther.posix.errors import SIGNALLED
from esther.runtime.command_values import sh_quote
from esther.system.real.signals import signal_name
from store.model.notation import quote
from store.model.values import failure

QUIET_STATUS = "ESTHER_QUIET_STATUS"
_QUIET_BY_DEFAULT = "grep egrep fgrep zgrep rg diff cmp pgrep"
LONGEST_SHOWN = 60


class Outcome(Struct, frozen=True):
    """`status` is what sh would give with `pipefail`, and `faults` say what went wrong, stage by stage.

    A status with no faults is an answer, as when grep finds nothing. If a command `is_refused`, it never
    started, so nothing has told the user why yet.
    """

    status: int = 0
    faults: tuple[str, ...] = ()
    is_refused: bool = False
    was_killed: bool = False
    answered_by: str = ""

    def check(self) -> None:
        if self.faults:
            raise failure("command", "\n".join(self.faults), status=self.status)

    def require_zero(self) -> None:
        """Where "found nothing" is a failure too."""
        self.check()
        if self.status:
            raise failure("command", f"`{self.answered_by}` exited with status {self.status}")


class Refusal(Exception):
    """The shell will not, or cannot, start a command."""

    def __init__(self, message: str, status: int = 1) -> None:
        self.outcome = Outcome(status, (message,), is_refused=True)

    @staticmethod
    def of(outcome: Outcome) -> Refusal:
        (refusal := Refusal("")).outcome = outcome
        return refusal


@contextmanager
def refusing(verb: str, path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Refusal(f"Cannot {verb} {quote(path)}: {error.strerror}") from None


def of_program(shown: str, code: int) -> Outcome:
    """`code` is an exit status, or minus a signal's number."""
    if code >= 0:
        return Outcome(code, (f"`{shown}` exited with status {code}",) if code else ())
    name = signal_name(-code)
    return Outcome(SIGNALLED - code, (f"`{shown}` was killed by {name} (status {SIGNALLED - code})",), was_killed=True)


def of_call(arguments: Sequence[str], code: int, allowed: Collection[int] = (), quiet: str | None = None) -> Outcome:
    """Judge a program's end by the statuses that are allowed, and the setting of `QUIET_STATUS`."""
    if not code or (code if code > 0 else SIGNALLED - code) in allowed:
        return Outcome()
    shown = shortened(" ".join([sh_quote(argument) for argument in arguments[:LONGEST_SHOWN]]))
    if code == 1 and is_quiet(arguments[0], quiet):
        return Outcome(1, answered_by=shown)
    return of_program(shown, code)


def shortened(text: str) -> str:
    return (text if len(text) <= LONGEST_SHOWN else text[: LONGEST_SHOWN - 3] + "...").replace("\n", " ")


def is_quiet(program: str, setting: str | None = None) -> bool:
    """Tell whether the program's status 1 only means that it found nothing."""
    return os.path.basename(program) in (_QUIET_BY_DEFAULT if setting is None else setting).split()


def of_pipeline(stages: Sequence[Outcome]) -> Outcome:
    """A stage whose reader had enough has not failed, and one that only found nothing has not either."""
    counted = [stage for stage in stages[:-1] if stage.faults and stage.status != SIGNALLED + signal.SIGPIPE]
    failed = [stage for stage in (*counted, stages[-1]) if stage.status]
    faulty = [stage for stage in failed if stage.faults] or failed
    faults = tuple([fault for stage in failed for fault in stage.faults])
    return (
        replace(faulty[-1], faults=faults, is_refused=any(each.is_refused for each in failed)) if failed else Outcome()
    )
