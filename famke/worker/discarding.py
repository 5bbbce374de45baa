"""A reader for the output of a program that has outlived whoever was reading it."""

import os
import select
from contextlib import suppress


def discard(pipe: int) -> None:
    """Have a pipe emptied for as long as anything can write to it. The caller still closes its own descriptor.

    A service that was left running would otherwise die of SIGPIPE at its next message. The reader is a daemon, since
    the service may outlive this process and its kernel.
    """
    poller = select.poll()
    poller.register(pipe, select.POLLHUP)
    if poller.poll(0):
        return
    actions = [(os.POSIX_SPAWN_DUP2, pipe, 3)]
    actions += [(os.POSIX_SPAWN_OPEN, each, os.devnull, os.O_RDWR, 0) for each in range(3)]  # type: ignore[misc]
    with suppress(OSError):
        os.set_blocking(pipe, True)
        arguments = ["sh", "-c", "cd /; cat <&3 &"]
        os.waitpid(os.posix_spawn("/bin/sh", arguments, {"PATH": os.defpath}, file_actions=actions, setsid=True), 0)
