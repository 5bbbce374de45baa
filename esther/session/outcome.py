"""Runs one thing that the user asked for, and turns whatever stops it into a message and an exit status."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from esther.compiler.diagnostics.problems import Problem
from esther.effects.context import Context
from esther.runtime.failures import CATCHABLE, EXHAUSTION, Exit, Interrupted, as_dynamic, as_error
from esther.session.session import Session
from esther.session.state import CommandFailed
from esther.system import files, limits
from esther.system.interface import STDERR, System
from famke.signals import termination
from store.model.values import Raised

SUCCESS, FAILED, REJECTED, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 130, 141


def attempt(session: Session, task: Callable[[], None]) -> int:
    """Return the status, which also becomes `$?`. Only `Exit` and `Terminated` get out."""

    def flushed() -> None:
        task()
        for service in list(context.services.values()):
            service.flush()

    context = session.workspace.context
    status = _status_of(session, flushed)
    termination.check()
    for service in context.services.values():
        service.end_line(was_interrupted=status == INTERRUPTED)
    status = report_hidden(context, status, is_final=context.shell.is_interactive)
    if context.shell.line:
        context.shell.line = ""
        context.shell.record("result", f"status {status}" if status else "ok")
    return status


def to_end(session: Session, run: Callable[[], int]) -> int:
    """Run all of a shell's lines, and return its status, which `exit 0` cannot make hide a failure."""
    try:
        status = run()
    except Exit as leaving:
        status = leaving.status
    session.workspace.context.shell.status = status
    try:
        _status_of(session, session.workspace.context.shell.on_exit)
    except Exit as leaving:
        status = leaving.status
    ending = _status_of(session, session.finish)
    return report_hidden(session.workspace.context, status or ending, is_final=True)


def report_hidden(context: Context, status: int, *, is_final: bool) -> int:
    """Report the failures that nothing can look at any more, or if this `is_final`, that nothing has.

    A line that has failed anyway, as by `raiseFailures` after `printTable`, need not repeat what it printed.
    """
    printed = context.unchecked.take_printed()
    with suppress(Raised, OSError):
        for report in context.hidden_failures(is_last=is_final, with_held=is_final) + ([] if status else printed):
            status = complain(context.system, report, status or FAILED)
    context.shell.status = status
    return status


def run_each(session: Session, lines: Iterable[Callable[[], None]], *, keeps_going: bool) -> int:
    """Return the status of the last failure. Going on must be asked for, as a line may rely on those before it."""
    worst = SUCCESS
    for line in lines:
        worst = (status := attempt(session, line)) or worst
        if status in (INTERRUPTED, PIPE_CLOSED) or (status and not keeps_going):
            break
    return worst


def _status_of(session: Session, task: Callable[[], None]) -> int:
    system, context = session.workspace.system, session.workspace.context
    try:
        with limits.room(context.waiter.flush):
            try:
                try:
                    limits.on_wide_stack(task)
                finally:
                    context.stop_sources()
            except Problem as problem:
                context.shell.record("error", report := str(problem))
                return _told(system, report, REJECTED)
            except CommandFailed as failed:
                if failed.message:
                    context.shell.record("error", failed.message)
                return complain(system, failed.message, failed.status) if failed.message else failed.status
            except CATCHABLE as error:
                if isinstance(error, EXHAUSTION):
                    session.linker.forget()
                context.shell.record("error", report := _report(session, error))
                return complain(system, report, FAILED)
    except KeyboardInterrupt as interrupt:
        session.linker.forget()
        notes = _keep(session, interrupt) if isinstance(interrupt, Interrupted) else []
        return complain(system, "\n".join(["Interrupted", *notes]), INTERRUPTED)
    except BrokenPipeError:
        return PIPE_CLOSED
    except OSError as error:
        return complain(system, f"Cannot write the output: {error.strerror}", FAILED)
    except Exception as error:
        if os.environ.get("ESTHER_DEBUG"):
            raise
        session.linker.forget()
        return complain(system, f"Internal error: {type(error).__name__}: {error}\nESTHER_DEBUG=1 shows where", FAILED)
    return SUCCESS


def _keep(session: Session, interrupt: Interrupted) -> list[str]:
    """Show what was ready and make it `it`. A typed pipe is not given it, as its reader would take it for the whole."""
    if interrupt.result is None:
        return [*interrupt.notes]
    (scheme, value), shell = interrupt.result, session.workspace.context.shell
    session.names.note_result(interrupt.result)
    with suppress(KeyboardInterrupt, OSError, *CATCHABLE):
        if shell.format != "dyn":
            session.display.result(value, scheme)
    return [*interrupt.notes, *["`it` has each host's outcome"] * shell.is_interactive]


def _report(session: Session, error: Exception) -> str:
    exception, origin = as_dynamic(error), error.origin if isinstance(error, Raised) else ""
    lines = [f"From {origin}: " * bool(origin) + (cause := as_error(exception)).message]
    lines += cause.output if cause.kind == "host" else ()  # That of many hosts was mixed when it was first shown.
    if exception.trace and exception.trace.frames and session.last_code:
        from esther.session import places

        lines += places.described(exception.trace, session.last_code, session.workspace, session.layers())
    return "\n".join(lines)


def complain(system: System, message: str, status: int) -> int:
    from esther.compiler.diagnostics.render import headline

    return _told(system, headline(message), status)


def _told(system: System, text: str, status: int) -> int:
    if os.isatty(STDERR):
        from esther.session.output.colours import Palette

        text = Palette.of(system.processes.environment()).error(text)
    with suppress(OSError):
        files.write_text(system, STDERR, text + "\n")
    return status
