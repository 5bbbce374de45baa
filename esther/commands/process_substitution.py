"""`<( )` and `>( )`. The body runs beside the command, as a job that is never listed."""

from __future__ import annotations

import os
import sys
from functools import partial
from typing import TYPE_CHECKING

from esther.commands import pipelines
from esther.commands.descriptors import new_pipe
from esther.commands.jobs import launching
from esther.commands.jobs.table import Jobs
from esther.posix import frames
from esther.posix.syntax import tree
from esther.system.interface import STDIN, STDOUT

if TYPE_CHECKING:
    from esther.commands.shell import TypedShell


def start(shell: TypedShell, body: tree.Command, is_input: bool) -> str:
    """Return the path for the command to open, which is valid until that command ends."""
    beside, beforehand = partial(_beside, shell, body, is_input), partial(_beforehand, shell, body, is_input)
    descriptor = shell.context.system.processes.run_apart(beside, beforehand)
    shell.view.files.duplicate_to(descriptor, descriptor)  # Programs inherit it.
    return f"/dev/fd/{descriptor}"


def _beside(shell: TypedShell, body: tree.Command, is_input: bool) -> int:
    own, jobs = shell.view.files, Jobs.of(shell.context)
    ours, theirs = new_pipe(shell.context.system)[:: 1 if is_input else -1]
    with shell.subshell() as child:
        child.view.files.adopt(theirs, STDOUT if is_input else STDIN)
        end = own.table[descriptor := own.adopt(ours)]
        shell.stack.append(frames.Finally(lambda _: own.put(descriptor, None)))
        jobs.keep_unlisted(job := launching.start(child, body, has_group=False))

    def await_reader(_: bool) -> None:
        """The next command may rely on what `>( )` writes. If `exec` has kept the pipe open, that goes on."""
        if not is_input and end is not None and not end.users and sys.exception() is None:
            jobs.wait(job)

    shell.stack.insert(-1, frames.Finally(await_reader))
    return descriptor


def _beforehand(shell: TypedShell, body: tree.Command, is_input: bool) -> int:
    """A dry run has no second process, and the programs that would write to `>( )` are skipped."""
    own = shell.view.files
    with shell.subshell() as child:
        if is_input:
            output = pipelines.captured(child, partial(child.execute, body), [STDOUT], lambda _: None)
            descriptor = own.open_data(b"".join([chunk for _, chunk in output]))
        else:
            child.view.files.duplicate_to(child.view.files.open(os.devnull, os.O_RDONLY), STDIN)
            child.execute(body)
            descriptor = own.open(os.devnull, os.O_WRONLY)
    shell.stack.append(frames.Finally(lambda _: own.put(descriptor, None)))
    return descriptor
