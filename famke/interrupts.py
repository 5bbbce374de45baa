"""Putting off Ctrl-C across a few lines that must not be cut short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM)
_ALL = frozenset(signal.valid_signals())


@contextmanager
def deferred() -> Iterator[None]:
    """Keep signals out of the block, and handle them after it.

    They are blocked, because pyzmq abandons a context whose termination any signal interrupts. The handlers that
    may raise are also set aside, because another thread can take a signal and Python still raises in the main one.
    """
    arrived: list[int] = []
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in _INTERRUPTS:
                    if callable(handler := signal.getsignal(number)):
                        restore.callback(signal.signal, number, handler)
                        signal.signal(number, lambda received, _: arrived.append(received))
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, signal.pthread_sigmask(signal.SIG_BLOCK, ()))
            signal.pthread_sigmask(signal.SIG_BLOCK, _ALL)
            yield
    finally:
        for received in arrived:
            signal.raise_signal(received)
