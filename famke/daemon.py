"""The start and the end of a kernel: `python -m famke.daemon HOME RUNNER ADDRESS LOCK`, as run by `launch`.

The warm parent is forked before ZeroMQ is imported, and the two load side by side. The socket is bound only
once the runner has loaded. Until then standard error leads to the starter, which shows its last line on failure.
"""

import os
import resource
import signal
import socket
import sys
import time
import traceback
from contextlib import ExitStack, closing, suppress

from famke import warm_parent
from famke.address import Address, Lease
from famke.errors import FamkeError
from famke.link import Link
from famke.protocol import Done, Failed

_LOAD_SECONDS = 50
_EXIT_SECONDS = 1
_DESCRIPTORS = 4096


def main(home: str, runner: str, stem: str, lock: str) -> None:
    if os.fork():  # Orphaned, the kernel can never be the starter's zombie.
        os._exit(0)
    _reset_signals()
    os.umask(0o077)
    lease = Lease(Address(stem), int(lock))
    try:
        log = os.open(lease.address.log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o600)
        pid, end = _fork_warm_parent(home, runner, lease, log)
        _serve(home, lease, log, pid, end)
    except FamkeError as error:
        print(error, file=sys.stderr)
    except Exception:
        traceback.print_exc()  # Here, so that `vacate` finds the log worth keeping.
    finally:
        lease.vacate()
        os._exit(0)


def _reset_signals() -> None:
    """Undo what the starter ignored or blocked, which every later caller's processes would inherit."""
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    for number in signal.valid_signals() - {signal.SIGPIPE, signal.SIGXFSZ}:  # Python itself ignores these two.
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _fork_warm_parent(home: str, runner: str, lease: Lease, log: int) -> tuple[int, socket.socket]:
    near, far = socket.socketpair()
    if pid := os.fork():
        far.close()
        return pid, near
    try:
        os.setpgid(0, 0)  # A signal to the kernel's group must spare the one that cleans up after it.
        os.dup2(log, 2)
        os.close(log)
        os.close(lease.descriptor)
        near.close()
        warm_parent.serve(Link(far), runner, home)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _serve(home: str, lease: Lease, log: int, warm_pid: int, end: socket.socket) -> None:
    with ExitStack() as last:
        try:
            from famke.kernel import Kernel
            from famke.switchboard import Switchboard

            link = _await_runner(end)
            _allow_descriptors()
            signals: list[int] = []
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                signal.signal(number, lambda received, _: signals.append(received))
            switchboard = last.enter_context(closing(Switchboard(lease.address.endpoint)))
            kernel = Kernel(switchboard, link, lease, home)
            os.dup2(log, 2)
            os.close(log)
            kernel.serve(told_to_stop=lambda: bool(signals))
        finally:
            _dismiss(warm_pid, end)  # Before the socket closes: `famke stop` takes the hang-up to mean all is over.


def _await_runner(end: socket.socket) -> Link:
    link = Link(end)
    end.settimeout(_LOAD_SECONDS)
    try:
        report = link.receive()
    except TimeoutError:
        raise FamkeError(f"the runner did not load within {_LOAD_SECONDS} s") from None
    end.setblocking(False)
    match report:
        case Done():
            return link
        case Failed(reason):
            raise FamkeError(" ".join(reason.splitlines()))
        case _:
            raise FamkeError("the warm parent died while it loaded the runner")


def _allow_descriptors() -> None:
    """Make room for the four descriptors that each process costs the kernel."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _DESCRIPTORS:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard if 0 <= hard < _DESCRIPTORS else _DESCRIPTORS, hard))


def _dismiss(pid: int, end: socket.socket) -> None:
    """Hang up on the warm parent, which then ends its processes and itself; kill it if it does not."""
    end.close()
    deadline = time.monotonic() + _EXIT_SECONDS
    while os.waitpid(pid, os.WNOHANG) == (0, 0):
        if time.monotonic() > deadline:
            os.kill(pid, signal.SIGKILL)
        time.sleep(0.002)


if __name__ == "__main__":
    main(*sys.argv[1:])
