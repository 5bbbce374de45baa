"""`wait`, `cancel` and `monitor` for a `Process` that `&` made."""

from __future__ import annotations

import signal
from collections.abc import Callable

from esther.commands.jobs.table import Job, Jobs
from esther.effects import dynamic_io
from esther.effects.context import Context
from esther.runtime import opaque
from esther.system.waiting import READABLE
from store.model.types import Type
from store.model.values import Dynamic, Raised, Value, failure

_PREFIX = "job "


def process_of(context: Context, job: Job, result: Callable[[], Dynamic | Raised]) -> Value:
    """Return the `Process` that stands for a job. It means nothing to any other shell, even if it is saved."""
    name = f"{_PREFIX}{job.number} of {job.owner} at {context.system.processes.now()}"
    Jobs.of(context).typed[name] = job, result
    return opaque.PROCESS, name


def is_job(name: str) -> bool:
    return name.startswith(_PREFIX)


def _named(context: Context, name: str) -> tuple[Job, Callable[[], Dynamic | Raised]]:
    if (found := Jobs.of(context).typed.get(name)) is None:
        raise failure("host", "This process is a job of another shell, and only that one can wait for it or stop it")
    return found


def ending(context: Context, name: str) -> Dynamic | Raised:
    """Ctrl-C and time limits end the waiting, and leave the job running."""
    jobs, (job, result) = Jobs.of(context), _named(context, name)
    if job.is_ours:
        jobs.wait(job)
        if job.stop is not None:
            raise failure("host", f"The job %{job.number} is stopped\n`bg %{job.number}` lets it go on")
    for process in [] if job.is_ours else job.living:
        if (ended := context.system.processes.exit_descriptor(process)) is not None:
            try:
                context.waiter.until_ready(ended, READABLE)
            finally:
                context.system.files.close(ended)
    jobs.remove(job)
    return result()


def awaited(context: Context, code: Type, name: str) -> Value:
    if isinstance(ended := ending(context, name), Raised):
        raise ended
    return dynamic_io.unpacked(context.linker, ended, code, "The job's result")


def cancel(context: Context, name: str) -> None:
    """Return when it has cleaned up and ended."""
    jobs, (job, _) = Jobs.of(context), _named(context, name)
    job.update()
    job.send(signal.SIGTERM)
    if job.is_ours:
        jobs.wait_out_grace([job])
        jobs.wait(job)
    jobs.remove(job)
