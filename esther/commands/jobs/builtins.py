"""Lets a typed command call sh's built-ins for jobs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from esther.commands import outcomes
from esther.commands.command_env import CommandEnv
from esther.commands.outcomes import Outcome, Refusal
from esther.effects.context import Context
from esther.system import files
from esther.system.interface import PosixSystem


def _call(name: str, context: Context, arguments: Sequence[str], say: Callable[[str], None]) -> Outcome:
    from esther.commands.jobs.table import Jobs
    from esther.posix.builtins import jobs
    from esther.posix.errors import ShellError
    from esther.posix.machine import Machine

    shell = Machine(cast(PosixSystem, context.system), "esther")
    shell.jobs, shell.captured = Jobs.of(context), bytearray()
    shell.captured = None if name == "fg" else shell.captured
    try:
        return outcomes.of_program(name, getattr(jobs, name)(shell, list(arguments)))
    except ShellError as error:
        raise Refusal(f"{name}: {error.message}", error.status) from None
    finally:
        say(files.decode(bytes(shell.captured or b"")))


JOB_BUILTINS = {name: partial(_call, name) for name in ("jobs", "fg", "bg", "wait", "disown", "kill")}


def is_job_builtin(env: CommandEnv, arguments: Sequence[str]) -> bool:
    """`kill` is left to the program, which has more options, unless it is given a job."""
    if arguments[0] == "kill":
        return any(each.startswith("%") for each in arguments) or not any(env.programs("kill"))
    return arguments[0] in JOB_BUILTINS
