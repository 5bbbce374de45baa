"""The start and the end of a kernel. `launch` runs it as `python -m famke.daemon`.

The fork server is forked first, before there is any ZeroMQ context, and loads the runner while the kernel starts.
Until the kernel listens, standard error leads to the starter, which shows its last line on failure.
"""

from __future__ import annotations

import os
import resource
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from famke.config.address import Address, AddressLock
from famke.config.installation import shipped_runner
from famke.errors import FamkeError
from famke.signals import handlers
from famke.wire.protocol import HOST, LOCALHOST
from famke.worker import process_tree
from famke.worker.fork_channel import ForkChannel

if TYPE_CHECKING:
    from famke.kernel.requests import Kernel

_EXIT_SECONDS = 1
_DESCRIPTORS = 4096


def main(home: str, runner: str, stem: str, descriptor: str, python_path: str) -> None:
    if os.fork():  # Orphaned, the kernel can never be the starter's zombie.
        os._exit(0)
    process_tree.unmark()  # It serves others too, so it must not be killed with a process that happened to start it.
    # Give callers from ssh what a login would: the user's folder, and not the PYTHONPATH that `launch` set.
    with suppress(OSError):
        os.chdir(os.path.expanduser("~"))
    os.environ["PYTHONPATH"] = python_path
    if not python_path:
        del os.environ["PYTHONPATH"]
    lock = AddressLock(Address(stem), int(descriptor))
    try:
        log = os.open(lock.address.log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o600)
        run(home, runner, lock, log, lambda _: os.dup2(log, 2))
    except FamkeError as error:
        print(error, file=sys.stderr)
    except Exception:
        traceback.print_exc()  # Here, so that `release` keeps the log.
    finally:
        lock.release()
        os._exit(0)


def run(home: str, runner: str, lock: AddressLock, log: int, on_ready: Callable[[Kernel], object]) -> None:
    """Be the kernel of a home until it is stopped or idle."""
    _reset_signals()
    pid, end = _start_fork_server(home, runner, lock, log)
    try:
        from famke.kernel.requests import Kernel  # Only now, or every process would carry it, and `threading`.

        if shipped_runner():
            from famke.shipping import installer

            installer.hold(sys.prefix)
        os.umask(0o077)
        _allow_descriptors()
        signals: list[int] = []
        handlers.install(lambda received, _: signals.append(received), signal.SIGINT, *handlers.TERMINATING)
        end.setblocking(False)
        kernel = Kernel(home, runner, lock, ForkChannel(end))
        on_ready(kernel)
        kernel.serve(told_to_stop=lambda: bool(signals))
    finally:
        _stop_fork_server(pid, end)
    if kernel.has_failed:
        raise FamkeError(str(kernel.stop_reason).replace(HOST, LOCALHOST))


def _reset_signals() -> None:
    """Undo what the starter ignored or blocked, which every later caller's processes would inherit."""
    handlers.unblock_all()
    ignored = filter(handlers.is_ignored, handlers.all_signals().difference(handlers.IGNORED_BY_PYTHON))
    handlers.install(handlers.DEFAULT, *ignored)
    handlers.install(signal.default_int_handler, signal.SIGINT)


def _start_fork_server(home: str, runner: str, lock: AddressLock, log: int) -> tuple[int, socket.socket]:
    near, far = socket.socketpair()
    if pid := os.fork():
        far.close()
        return pid, near
    try:
        from famke.worker.fork_server import ForkServer

        os.setsid()  # A signal to the kernel's group must spare the one that cleans up after it.
        os.dup2(log, 2)
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, 0)
        os.dup2(nothing, 1)
        for descriptor in {log, nothing, lock.descriptor} - {0, 1, 2}:
            os.close(descriptor)
        near.close()
        ForkServer(ForkChannel(far), runner, home).serve()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _allow_descriptors() -> None:
    """Make room for the few descriptors that each process and each host costs the kernel."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _DESCRIPTORS:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard if 0 <= hard < _DESCRIPTORS else _DESCRIPTORS, hard))


def _stop_fork_server(pid: int, end: socket.socket) -> None:
    """Close the fork server's channel. It then ends its processes and itself; kill it if it does not."""
    end.close()
    deadline = time.monotonic() + _EXIT_SECONDS
    while os.waitpid(pid, os.WNOHANG) == (0, 0):
        if time.monotonic() > deadline:
            os.kill(pid, signal.SIGKILL)
        time.sleep(0.002)


if __name__ == "__main__":
    main(*sys.argv[1:])
