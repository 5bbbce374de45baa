"""Copies of the shell, for jobs that are more than a pipeline of programs.

A subshell has all the shell's names and values, and none of its connections or children. It ends by leaving
a report in a file without a name, so it never has to wait for a reader, and it never returns to its caller.
"""

from __future__ import annotations

import gc
import signal
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cached_property, partial
from typing import NoReturn

from msgspec import DecodeError, Struct, msgpack
from msgspec.structs import replace

from esther.commands import outcomes
from esther.commands.jobs.table import Job, Jobs
from esther.commands.outcomes import Outcome
from esther.compiler.diagnostics.render import headline
from esther.effects import dynamic_io
from esther.effects.context import Context, Service, adopt
from esther.posix.errors import SIGNALLED
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic, as_error
from esther.system import limits
from esther.system.scratch import nameless_file, read_and_close, write_at
from famke.signals import handlers, termination
from store.model.values import Dynamic, Raised, Trace, failure

_NO_PROCESS = 1 << 23
"""Higher than the number of any real process."""


class Report(Struct, frozen=True):
    """`value` is an encoded dynamic: the result, or if it `was_raised`, the exception."""

    outcome: Outcome = Outcome()
    value: bytes = b""
    was_raised: bool = False
    trace: str = ""


class Subshell:
    """The parent's view of one."""

    def __init__(self, context: Context, text: str) -> None:
        self.context = context
        self.job = Job(context.system, text, [], lambda _: self.report.outcome)
        self.job.on_end = lambda: self.report  # Reading it closes the file.
        self._file = -1

    def start(
        self,
        task: Callable[[], Report],
        *,
        in_foreground: bool = False,
        is_awaited: bool = True,
        kept: Collection[int] = (),
    ) -> None:
        """Unless someone is expected to ask how it ended (`is_awaited`), it says for itself what went wrong.

        A dry run does the task here and now, so that later lines see what it would have written.
        """
        run = partial(_attempted if is_awaited else _attempted_and_printed, self.context, task)
        forked = partial(self._fork, partial(run, is_last=True), kept, in_foreground=in_foreground)
        in_place = partial(self._run_in_place, partial(run, is_last=False))  # It shares the shell's services.
        self.context.system.processes.run_apart(forked, in_place, self.job.text)

    def _run_in_place(self, run: Callable[[], Report]) -> None:
        system = self.context.system
        directory, environment = system.files.working_directory(), dict(system.processes.environment())
        try:
            self.report = run()
        finally:
            adopt(system, directory, environment)
        self.job.changes, self.job.group = {_NO_PROCESS: self.report.outcome.status}, _NO_PROCESS
        self.job.needs_report = True

    def _fork(self, run: Callable[[], Report], kept: Collection[int], *, in_foreground: bool) -> None:
        try:
            self.context.waiter.flush()
            self._file = nameless_file()
            is_copy = fork_job(self.context, self.job, in_foreground=in_foreground)
        except OSError as error:
            raise failure("command", f"Cannot start a job: {error.strerror}") from None
        if is_copy:
            self._serve(run, kept, is_detached=not in_foreground)

    def _serve(self, run: Callable[[], Report], kept: Collection[int], *, is_detached: bool) -> NoReturn:
        context, status = self.context, 1
        try:
            context.system.files.close_channels(kept)
            if is_detached and self.job.group is None:  # Standard input may hold the shell's next lines.
                context.system.files.close_input()
            Jobs.of(context).inherited += context.scopes
            context.scopes.clear()
            context.open_scope()  # The new outermost one.
            context.waiter.strand = None
            context.unchecked.forget()
            if handlers.is_caught(signal.SIGINT):
                handlers.install(signal.default_int_handler, signal.SIGINT)
            with limits.room(context.waiter.flush):
                report = run()
            write_at(self._file, 0, msgpack.encode(report))
            status = report.outcome.status
        except KeyboardInterrupt:
            status = SIGNALLED + signal.SIGINT
        finally:
            end(context, status)

    @cached_property
    def report(self) -> Report:
        """What it left. To be asked for only when it has ended."""
        try:
            return msgpack.decode(read_and_close(self._file), type=Report)
        except DecodeError:
            return Report(outcomes.of_program(self.job.text, (self.job.codes or [-signal.SIGKILL])[0] or 1))

    def result(self) -> Dynamic | Raised:
        if not self.report.value:
            return failure("command", "\n".join(self.report.outcome.faults) or f"`{self.job.text}` gave no result")
        dynamic = dynamic_io.from_bytes(self.context.linker, "The job's result", self.report.value, trusted=True)
        if self.report.was_raised:
            return Raised(Dynamic(dynamic.value, dynamic.scheme, Trace.received(self.report.trace)))
        return dynamic


def encoded(context: Context, dynamic: Dynamic) -> bytes:
    return b"".join(dynamic_io.to_chunks(context.linker, dynamic))


def _attempted(context: Context, task: Callable[[], Report], *, is_last: bool) -> Report:
    try:
        with context.open_scope():
            report = task()
            context.conclude(is_last=is_last)
            return report
    except Exit as leaving:
        return Report(outcomes.of_program("exit", leaving.status))
    except BrokenPipeError:
        return Report(Outcome(SIGNALLED + signal.SIGPIPE))
    except OSError as error:
        return Report(Outcome(1, (f"Cannot write the output: {error.strerror}",), is_refused=True))
    except CATCHABLE as error:
        from esther.compiler.codegen.tracebacks import packed

        exception = as_dynamic(error)
        outcome = Outcome(1, (as_error(exception).message,), is_refused=True)
        with suppress(*CATCHABLE):
            return Report(
                outcome, encoded(context, exception), was_raised=True, trace=packed(exception.trace, context.linker)
            )
        return Report(outcome)


def _attempted_and_printed(context: Context, task: Callable[[], Report], *, is_last: bool) -> Report:
    report = _attempted(context, task, is_last=is_last)
    if report.outcome.is_refused:
        Jobs.of(context).tell(headline("\n".join(report.outcome.faults)) + "\n")
    return replace(report, outcome=replace(report.outcome, is_refused=False))


def fork_job(context: Context, job: Job, *, in_foreground: bool, kept: Collection[type[Service]] = ()) -> bool:
    """Make a copy of this process, with the `kept` services, the job's last member. Say whether this is the copy."""
    system, jobs = context.system, Jobs.of(context)
    with handlers.uninterrupted():
        job.owner = system.processes.process_id()  # Ctrl-Z may have moved the line since it made the job.
        process = system.processes.fork()
        copy = process or system.processes.process_id()
        job.changes[copy], job.grace, jobs.starting = None, termination.KILL_SECONDS, job
        if jobs.terminal is not None:
            job.group = job.group or copy
            with suppress(OSError):  # Both sides do this, as either may run first.
                system.processes.set_process_group(copy, job.group)
            if in_foreground:
                jobs.terminal.give_to(job.group, None)
            elif not process:  # Until now it was in the shell's group, and heard the keys that were for the line.
                handlers.discard_keys()
        if not process:
            _give_up_job_control(context, jobs)
            jobs.inherited += [context.services.pop(kind) for kind in context.services.keys() - {Jobs, *kept}]
    return not process


def _give_up_job_control(context: Context, jobs: Jobs) -> None:
    """The signals that stop it get no handler: Python could run one after the job has been let go on."""
    gc.freeze()  # Collecting what the parent made would copy all of its memory.
    handlers.set_wakeup(-1)
    termination.watch()
    termination.add_dependant(jobs)
    if jobs.terminal is not None:
        handlers.install(handlers.DEFAULT, signal.SIGCHLD, signal.SIGTSTP, signal.SIGTTIN)
    jobs.terminal = jobs.foreground = jobs.starting = None


def end(context: Context, status: int) -> NoReturn:
    """End a subshell. One that was interrupted dies of that, so that its parent's line ends too."""
    try:
        context.waiter.flush()
        termination.take_last_steps()
    finally:
        if status == SIGNALLED + signal.SIGINT:
            handlers.die(signal.SIGINT)
        termination.leave(status)
