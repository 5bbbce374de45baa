"""Clean-up that runs however an action ends, and that no stop from outside cuts short within the grace.

A stop is a signal (famke/signals/termination.py), a time limit, or the cancelling of a strand. Only Ctrl-C ends
a clean-up
early, as the user is there to ask for that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from esther.effects.context import Context
from esther.runtime import deadlines
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic, as_error
from esther.system import files
from esther.system.interface import STDERR
from famke.signals import termination
from store.model.values import Moved, passes_through


@contextmanager
def ensuring(context: Context, clean_up: Callable[[], object]) -> Iterator[None]:
    """If the clean-up fails after a stop, that is reported and the stop goes on, or else `try` could undo it."""
    try:
        yield
    except Moved:
        raise
    except BaseException as cause:
        try:
            _run(context, clean_up)
        except CATCHABLE as error:
            if passes_through(error) or (isinstance(cause, Exception | Exit) and not passes_through(cause)):
                raise
            _report(context, error)
        raise
    _run(context, clean_up)


def _run(context: Context, clean_up: Callable[[], object]) -> None:
    strand = context.waiter.strand
    with termination.cleaning_up(), strand.cleaning_up() if strand else deadlines.put_off(termination.GRACE_SECONDS):
        clean_up()


def _report(context: Context, error: Exception) -> None:
    from esther.compiler.diagnostics.render import headline

    with suppress(OSError):
        message = f"A clean-up failed: {as_error(as_dynamic(error)).message}"
        files.write_text(context.system, STDERR, headline(message) + "\n")
