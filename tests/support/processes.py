"""Watching other processes."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from famke.signals import handlers
from famke.worker.process_tree import descendants


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def time_running_out(condition):
    """Make the `timeout` of a line in this process expire once the condition holds and the line is waiting."""

    def expire():
        main = threading.main_thread().ident
        eventually(lambda: condition() and sys._current_frames()[main].f_code.co_name == "poll")
        signal.pthread_kill(main, signal.SIGALRM)

    with handlers.handling(handlers.do_nothing, signal.SIGALRM), ThreadPoolExecutor(1) as pool:
        expiring = pool.submit(expire)
        yield
        expiring.result()


def holdings():
    """Return this process's descendants, and its descriptors with their files.

    What earlier tests left may go at any time, as when garbage is collected, so test that the set has gained nothing.
    """
    links = [f"/proc/self/fd/{number}" for number in os.listdir("/proc/self/fd")]
    return {*descendants(os.getpid()), *[(link, os.path.realpath(link)) for link in links if os.path.lexists(link)]}
