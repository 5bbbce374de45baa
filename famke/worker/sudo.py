"""A process of another user: a fresh Python under `sudo -n`, whose standard input is its link to the kernel.

The kernel may have no right to signal it. So it splits in two: a worker, and a supervisor that stops the worker and
its programs as soon as the link is hung up.
"""

import os
import select
import signal
import sys
import time
from typing import NoReturn

from famke.config.installation import shipped_runner
from famke.errors import FamkeError
from famke.signals import handlers, termination
from famke.wire import process_env
from famke.wire.protocol import HOST
from famke.worker.process import Program
from famke.worker.process_tree import after_exit, kill_session

_BOOT = "import sys; sys.path[:0] = sys.argv[3:]; from famke.worker.sudo import main; main(*sys.argv[1:3])"
_IDENTITY = (b"HOME", b"USER", b"LOGNAME", b"SHELL", b"MAIL", b"SUDO_USER", b"SUDO_UID", b"SUDO_GID")
_POLL_MILLISECONDS = 20


def become(user: str, cwd: bytes | None, link: int, program: Program) -> None:
    """Replace this process by sudo. Like any command under sudo, it starts where we are, with or without the right."""
    search_path = [*filter(os.path.isabs, sys.path), os.path.abspath(os.path.join(__file__, "../../.."))]
    interpreter = [sys.executable, "-P"]
    try:
        if shipped_runner():
            interpreter, search_path = [_shipped_python(user), "-I"], []
        python = [*interpreter, "-B", "-c", _BOOT, program.runner_name, program.home, *search_path]
        if cwd is not None:
            process_env.enter(cwd)
        os.dup2(link, 0)
        os.close(link)
        os.execvp("sudo", ["sudo", "-n", "-u", user, "--", *python])
    except (OSError, ValueError, FamkeError) as error:
        print(f"sudo: {error}".replace(f" on {HOST}", ""), file=sys.stderr, flush=True)


def _shipped_python(user: str) -> str:
    from famke.shipping import installer

    try:
        return sys.executable if user == "root" else installer.readable_by_all(sys.prefix)
    except installer.Refusal as refusal:
        raise FamkeError(f"{user} needs a copy of Esther that it can read, but {refusal}") from None


def main(runner_name: str, home: str) -> NoReturn:
    link = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if worker := os.fork():
        _supervise(worker, link)
    os.setsid()
    Program(runner_name, home).run(link, {name: os.environb[name] for name in _IDENTITY if name in os.environb})


def _supervise(worker: int, link: int) -> NoReturn:
    poller = select.poll()
    poller.register(link, select.POLLHUP)
    handlers.install(lambda *_: termination.request(worker), signal.SIGTERM)  # sudo passes it on to us alone.
    deadline = float("inf")
    while not (ending := os.waitid(os.P_PID, worker, os.WEXITED | os.WNOHANG | os.WNOWAIT)):
        if poller.poll(_POLL_MILLISECONDS):
            poller.unregister(link)
            termination.request(worker)
            deadline = time.monotonic() + termination.LIMIT_SECONDS
        if time.monotonic() > deadline:
            kill_session(worker)
    handlers.install(handlers.IGNORE, signal.SIGTERM)
    after_exit(worker, ending)
    code = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    os._exit(code if code >= 0 else 128 - code)
